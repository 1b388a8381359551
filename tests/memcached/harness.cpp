#include "harness.hpp"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <ctime>
#include <stdexcept>
#include <system_error>
#include <utility>

namespace memcached::test {
namespace {

constexpr int patience_in_seconds = 60;

void check(bool succeeded, const char* action) {
  if (!succeeded) throw std::system_error(errno, std::generic_category(), action);
}

std::string contents(int file) {
  std::string text;
  std::array<char, 4096> piece;
  for (ssize_t size = 0; (size = ::pread(file, piece.data(), piece.size(), static_cast<off_t>(text.size()))) > 0;) {
    text.append(piece.data(), size);
  }
  return text;
}

Strings server_command(const std::string& pool, const Strings& options) {
  Strings command = {MODSTORE_BIN_DIR "/modstore-memcached", pool, "--port", "0"};
  command.insert(command.end(), options.begin(), options.end());
  return command;
}

}  // namespace

void wait_until(const std::string& what, const std::function<bool()>& condition) {
  const std::time_t deadline = std::time(nullptr) + patience_in_seconds;
  for (useconds_t pause = 1000; !condition(); pause += pause < 50'000 ? pause / 4 : 0) {
    if (std::time(nullptr) > deadline) throw std::runtime_error("gave up waiting until " + what);
    ::usleep(pause);
  }
}

std::string read_file(const std::string& path) {
  const int file = ::open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0) return {};
  std::string text = contents(file);
  ::close(file);
  return text;
}

Process::Process(Strings command, Strings environment) : output_(::memfd_create("output", MFD_CLOEXEC)), id_(::fork()) {
  check(output_ >= 0 && id_ >= 0, "start a process");
  if (id_ != 0) return;
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  ::dup2(output_, STDOUT_FILENO);
  ::dup2(output_, STDERR_FILENO);
  for (std::string& entry : environment) ::putenv(entry.data());
  std::vector<char*> arguments(command.size() + 1);
  for (std::size_t i = 0; i < command.size(); ++i) arguments[i] = command[i].data();
  ::execvp(arguments[0], arguments.data());
  std::perror(arguments[0]);
  ::_exit(127);
}

Process::~Process() {
  if (status_ < 0 && ::kill(id_, SIGKILL) == 0) ::waitpid(id_, nullptr, 0);
  ::close(output_);
}

std::string Process::output() const { return contents(output_); }

bool Process::has_ended() {
  if (int status = 0; status_ < 0 && ::waitpid(id_, &status, WNOHANG) == id_) {
    status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return status_ >= 0;
}

int Process::finish(int signal) {
  if (!has_ended()) ::kill(id_, signal);
  wait_until("the process ends", [this] { return has_ended(); });
  return status_;
}

Server::Server(const std::string& pool, const Strings& options, Events events)
    : Process(server_command(pool, options), events == Events::epoll ? Strings{"MODSTORE_NO_URING=1"} : Strings{}) {
  wait_until("the server listens", [this] {
    if (has_ended()) throw std::runtime_error("the server did not start: " + output());
    return output().ends_with(")\n");
  });
  const std::string text = output();
  port_ = static_cast<std::uint16_t>(std::stoul(text.substr(text.rfind(':') + 1)));
}

Client::Client(std::uint16_t port) : socket_(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  const timeval patience{.tv_sec = patience_in_seconds};
  const int on = 1;
  ::setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  ::setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  ::setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  const sockaddr_in address{.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  check(::connect(socket_, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0, "connect");
}

Client::~Client() { ::close(socket_); }

void Client::send(std::string_view bytes) const {
  while (!bytes.empty()) {
    const ssize_t size = ::send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    check(size > 0, "send");
    bytes.remove_prefix(size);
  }
}

void Client::finish_sending() const { check(::shutdown(socket_, SHUT_WR) == 0, "shut down"); }

bool Client::receive() {
  std::array<char, 65536> piece;
  const ssize_t size = ::recv(socket_, piece.data(), piece.size(), 0);
  check(size >= 0 || errno == ECONNRESET, "receive");
  if (size > 0) unread_.append(piece.data(), size);
  return size > 0;
}

std::string Client::bytes(std::size_t count) {
  while (unread_.size() < count) {
    if (!receive()) throw std::runtime_error("the server closed the connection within a reply");
  }
  std::string taken = unread_.substr(0, count);
  unread_.erase(0, count);
  return taken;
}

std::string Client::take_until(std::string_view ending) {
  std::size_t at = 0;
  for (std::size_t from = 0; (at = unread_.find(ending, from)) == std::string::npos;) {
    from = unread_.size() > ending.size() ? unread_.size() - ending.size() : 0;
    if (!receive()) throw std::runtime_error("the server closed the connection after: " + unread_.substr(0, 200));
  }
  return bytes(at + ending.size()).substr(0, at);
}

std::string Client::line() { return take_until("\r\n"); }

std::string Client::rest() {
  while (receive()) continue;
  return std::exchange(unread_, {});
}

std::string Client::ask(const std::string& requests) {
  send(requests + "version\r\n");
  std::string replies = take_until("VERSION ");
  line();
  return replies;
}

std::uint64_t Client::stat(const std::string& name) {
  const std::string replies = ask("stats\r\n");
  const std::string label = "STAT " + name + ' ';
  const std::size_t at = replies.find(label);
  if (at == std::string::npos) throw std::runtime_error("stats does not report " + name);
  return std::stoull(replies.substr(at + label.size()));
}

std::string storing(const std::string& command, const std::string& key, const std::string& value,
                    const std::string& attributes) {
  return command + ' ' + key + ' ' + attributes + ' ' + std::to_string(value.size()) + "\r\n" + value + "\r\n";
}

std::string found(const std::string& key, const std::string& value) { return storing("VALUE", key, value, "0"); }

std::string repeated(const std::string& text, std::size_t times) {
  std::string all;
  while (times-- > 0) all += text;
  return all;
}

}  // namespace memcached::test
