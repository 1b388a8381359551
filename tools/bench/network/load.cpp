#include "network/load.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <span>

#include "harness/system.hpp"
#include "harness/timing.hpp"

namespace bench {
namespace {

constexpr int patience_in_milliseconds = 60'000;

sockaddr_in loopback(std::uint16_t port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

std::array<char, 16> key_text(std::uint64_t index) {
  std::array<char, 16> text;
  for (std::size_t i = 0; i < text.size(); ++i) text[i] = "0123456789abcdef"[(scramble(index) >> (4 * i)) & 15];
  return text;
}

/// Unlike `check_system`, it costs nothing in a timed loop.
void require(bool succeeded, const char* action) {
  if (!succeeded) check_system(false, action);
}

void send_all(int socket, std::string_view bytes) {
  require(::send(socket, bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes), "cannot send a request");
}

using Buffer = std::array<char, 1024>;

std::string_view receive_some(int socket, Buffer& buffer) {
  const ssize_t size = ::recv(socket, buffer.data(), buffer.size(), 0);
  expect(size > 0, "the server keeps its connections open");
  return {buffer.data(), static_cast<std::size_t>(size)};
}

template <class... Parts>
void join(std::string& text, const Parts&... parts) {
  text.clear();
  (text.append(std::string_view(parts)), ...);
}

}  // namespace

std::uint16_t free_port() {
  sockaddr_in address = loopback(0);
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  const int probe = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const bool found = ::bind(probe, generic, size) == 0 && ::getsockname(probe, generic, &size) == 0;
  ::close(probe);
  require(found, "cannot find a free port");
  return ntohs(address.sin_port);
}

Load::Load(Protocol protocol, std::uint16_t port, std::uint64_t keys)
    : protocol_(protocol), versions_(std::max<std::uint64_t>(keys / max_connections, 1) * max_connections) {
  try {
    connect(port);
    visit_every_key(true);
  } catch (...) {
    close();
    throw;
  }
}

Load::~Load() { close(); }

void Load::connect(std::uint16_t port) {
  epoll_ = ::epoll_create1(EPOLL_CLOEXEC);
  const sockaddr_in address = loopback(port);
  const int on = 1;
  for (std::size_t i = 0; i < max_connections; ++i) {
    const int socket = connections_.emplace_back().socket = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    epoll_event event{.events = EPOLLIN, .data = {.u64 = i}};
    require(::connect(socket, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0 &&
                ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
                ::epoll_ctl(epoll_, EPOLL_CTL_ADD, socket, &event) == 0,
            "cannot connect to the server");
  }
}

void Load::close() {
  for (const Connection& connection : connections_) ::close(connection.socket);
  ::close(epoll_);
}

double Load::run(std::size_t connections, std::uint64_t count, std::vector<double>& durations) {
  const auto plan = [&](std::size_t connection) {
    return Step{(random_.below(keys() / connections) * connections) + connection, random_.below(100) < 95};
  };
  durations.reserve(durations.size() + count);
  const double start = now();
  drive(connections, count, plan, durations);
  return static_cast<double>(count) * 1e9 / (now() - start);
}

void Load::verify() { visit_every_key(false); }

std::uint64_t Load::commits() {
  constexpr std::string_view request = "stats\r\n";
  constexpr std::string_view label = "STAT pool_commits ";
  const int socket = connections_.front().socket;
  send_all(socket, request);
  std::string reply;
  for (Buffer buffer; !reply.ends_with("END\r\n");) reply += receive_some(socket, buffer);
  const std::size_t found = reply.find(label);
  expect(found != std::string::npos, "the server counts its commits");
  return std::stoull(reply.substr(found + label.size()));
}

void Load::visit_every_key(bool sets) {
  std::vector<double> durations;
  std::uint64_t next = 0;
  drive(max_connections, keys(), [&](std::size_t) { return Step{next++, sets}; }, durations);
}

void Load::drive(std::size_t connections, std::uint64_t count, const std::function<Step(std::size_t)>& plan,
                 std::vector<double>& durations) {
  std::uint64_t sent = 0;
  for (; sent < std::min<std::uint64_t>(connections, count); ++sent) send(connections_[sent], plan(sent));
  std::array<epoll_event, max_connections> events;
  for (std::uint64_t answered = 0; answered < count;) {
    const int ready = ::epoll_wait(epoll_, events.data(), events.size(), patience_in_milliseconds);
    if (ready < 0 && errno == EINTR) continue;
    expect(ready > 0, "the server answers within a minute");
    for (const epoll_event& event : std::span(events).first(ready)) {
      Connection& connection = connections_[event.data.u64];
      if (!receive(connection)) continue;
      durations.push_back(now() - connection.sent_at);
      ++answered;
      if (sent++ < count) send(connection, plan(event.data.u64));
    }
  }
}

void Load::send(Connection& connection, Step step) {
  const std::array<char, 16> text = key_text(step.key);
  const std::string_view key = bytes_of(text);
  if (step.sets) ++versions_[step.key];
  const Noise<512> value(step.key + (versions_[step.key] << 32));
  if (protocol_ == Protocol::memcached && step.sets) {
    join(request_, "set ", key, " 0 0 512\r\n", value, "\r\n");
    join(connection.expected, "STORED\r\n");
  } else if (protocol_ == Protocol::memcached) {
    join(request_, "get ", key, "\r\n");
    join(connection.expected, "VALUE ", key, " 0 512\r\n", value, "\r\nEND\r\n");
  } else if (step.sets) {
    join(request_, "*3\r\n$3\r\nSET\r\n$16\r\n", key, "\r\n$512\r\n", value, "\r\n");
    join(connection.expected, "+OK\r\n");
  } else {
    join(request_, "*2\r\n$3\r\nGET\r\n$16\r\n", key, "\r\n");
    join(connection.expected, "$512\r\n", value, "\r\n");
  }
  connection.received = 0;
  connection.sent_at = now();
  send_all(connection.socket, request_);
}

bool Load::receive(Connection& connection) {
  Buffer buffer;
  const std::string_view bytes = receive_some(connection.socket, buffer);
  expect(std::string_view(connection.expected).substr(connection.received).starts_with(bytes),
         "a set is acknowledged, and a get gives the value last set");
  connection.received += bytes.size();
  return connection.received == connection.expected.size();
}

}  // namespace bench
