// Programs and loopback clients for the server's tests. Whatever goes wrong here throws, which fails the test.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace memcached::test {

using Strings = std::vector<std::string>;

/// Polls `condition` until it holds. Throws if `what` takes far longer than a busy machine explains.
void wait_until(const std::string& what, const std::function<bool()>& condition);

std::string read_file(const std::string& path);

/// A child process, which is killed with this object or with the test.
class Process {
 public:
  /// `environment` holds NAME=VALUE entries to add.
  explicit Process(Strings command, Strings environment = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  [[nodiscard]] pid_t id() const { return id_; }
  /// Standard output and error so far.
  [[nodiscard]] std::string output() const;
  bool has_ended();
  /// Sends `signal`, unless 0, and returns the exit status as a shell would give it.
  int finish(int signal = 0);

 private:
  int output_;
  pid_t id_;
  int status_ = -1;
};

enum class Events : bool { preferred, epoll };

/// modstore-memcached on a port of its own choice, ready for clients.
class Server : public Process {
 public:
  explicit Server(const std::string& pool, const Strings& options = {}, Events events = Events::preferred);

  [[nodiscard]] std::uint16_t port() const { return port_; }

 private:
  std::uint16_t port_ = 0;
};

class Client {
 public:
  explicit Client(std::uint16_t port);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client();

  [[nodiscard]] int socket() const { return socket_; }

  void send(std::string_view bytes) const;
  /// Tells the server that nothing more will be sent.
  void finish_sending() const;

  /// Waits for more bytes. False once the server has closed the connection.
  bool receive();
  [[nodiscard]] bool has_line() const { return unread_.find("\r\n") != std::string::npos; }
  /// The next line, without its ending.
  std::string line();
  std::string bytes(std::size_t count);
  /// All that comes until the server closes the connection.
  std::string rest();

  /// Sends `requests` and returns all of their replies, whose end a `version` marks.
  std::string ask(const std::string& requests);
  /// One number from `stats`.
  std::uint64_t stat(const std::string& name);

 private:
  std::string take_until(std::string_view ending);

  int socket_;
  std::string unread_;
};

/// `attributes` are the flags and the expiry.
std::string storing(const std::string& command, const std::string& key, const std::string& value,
                    const std::string& attributes = "0 0");
/// What a get answers for one item with no flags, before its END.
std::string found(const std::string& key, const std::string& value);
std::string repeated(const std::string& text, std::size_t times);

}  // namespace memcached::test
