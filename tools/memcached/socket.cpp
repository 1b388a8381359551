#include "socket.hpp"

#include <linux/sockios.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <memory>
#include <stdexcept>
#include <system_error>

namespace memcached {
namespace {

void enable(const Descriptor& socket, int level, int option) {
  const int on = 1;
  if (::setsockopt(socket.get(), level, option, &on, sizeof on) != 0) throw_errno("set up the listening socket");
}

/// The ring of a killed server keeps its port for a moment after the process is gone, so a taken port gets a second.
bool bind_patiently(const Descriptor& socket, const addrinfo& address) {
  constexpr int attempts = 100;
  constexpr useconds_t pause = 10'000;
  for (int attempt = 1; ::bind(socket.get(), address.ai_addr, address.ai_addrlen) != 0; ++attempt) {
    if (errno != EADDRINUSE || attempt == attempts) return false;
    ::usleep(pause);
  }
  return true;
}

Listener describe(Descriptor socket) {
  sockaddr_storage storage{};
  auto* address = reinterpret_cast<sockaddr*>(&storage);
  socklen_t size = sizeof storage;
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  if (::getsockname(socket.get(), address, &size) != 0 ||
      ::getnameinfo(address, size, host.data(), NI_MAXHOST, port.data(), NI_MAXSERV, NI_NUMERICHOST | NI_NUMERICSERV)) {
    throw_errno("find the listening socket's address");
  }
  return {std::move(socket), host.data(), port.data()};
}

}  // namespace

void throw_errno(std::string_view action) {
  const int error = errno;
  throw std::system_error(error, std::generic_category(), "cannot " + std::string(action));
}

Descriptor::~Descriptor() {
  if (number_ >= 0) ::close(number_);
}

std::string Listener::address() const {
  return (host.find(':') == std::string::npos ? host : '[' + host + ']') + ':' + port;
}

Listener listen_on(const std::string& host, std::uint16_t port) {
  const addrinfo hints{.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (::getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found) != 0) {
    throw std::invalid_argument("--listen takes an IPv4 or IPv6 address such as 127.0.0.1, not '" + host + "'");
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> address(found, ::freeaddrinfo);
  const std::string action = "listen on " + host + " port " + std::to_string(port);

  Descriptor socket(::socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), action);
  enable(socket, SOL_SOCKET, SO_REUSEADDR);
  enable(socket, SOL_SOCKET, SO_KEEPALIVE);  // Accepted sockets inherit this and the next.
  enable(socket, IPPROTO_TCP, TCP_NODELAY);
  if (!bind_patiently(socket, *address) || ::listen(socket.get(), SOMAXCONN) != 0) throw_errno(action);
  return describe(std::move(socket));
}

void discard_input(const Descriptor& socket) {
  ::recv(socket.get(), nullptr, std::size_t{1} << 30, MSG_DONTWAIT | MSG_TRUNC);
}

bool has_bytes_under_way(const Descriptor& socket) {
  int queued = 0;
  pollfd hang_up{socket.get(), 0, 0};
  return ::ioctl(socket.get(), SIOCOUTQ, &queued) == 0 && queued > 0 && ::poll(&hang_up, 1, 0) == 0;
}

}  // namespace memcached
