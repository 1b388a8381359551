// A closed-loop load generator for a key-value server on this machine. It checks every reply byte for byte.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "harness/data.hpp"

namespace bench {

enum class Protocol : bool { memcached, redis };

/// A loopback port that was free a moment ago.
std::uint16_t free_port();

/// Keys have 16 bytes and values 512. Each connection has one request under way at a time, and keys of its own, so
/// that every reply is known beforehand.
class Load {
 public:
  static constexpr std::size_t max_connections = 64;

  /// Connects, and stores about `keys` items.
  Load(Protocol protocol, std::uint16_t port, std::uint64_t keys);
  Load(const Load&) = delete;
  Load& operator=(const Load&) = delete;
  ~Load();

  [[nodiscard]] std::uint64_t keys() const { return versions_.size(); }

  /// Makes `count` requests for random keys, 95% of them sets, and returns the requests a second. Appends the
  /// nanoseconds that each took to `durations`.
  double run(std::size_t connections, std::uint64_t count, std::vector<double>& durations);

  /// Reads every key back.
  void verify();

  /// The commits that modstore-memcached has made so far.
  std::uint64_t commits();

 private:
  struct Step {
    std::uint64_t key;
    bool sets;
  };
  struct Connection {
    int socket = -1;
    std::string expected;
    std::size_t received = 0;
    double sent_at = 0;
  };

  void connect(std::uint16_t port);
  void close();
  void visit_every_key(bool sets);
  /// `plan` gives the next step for a connection.
  void drive(std::size_t connections, std::uint64_t count, const std::function<Step(std::size_t)>& plan,
             std::vector<double>& durations);
  void send(Connection& connection, Step step);
  /// True once the reply is complete.
  static bool receive(Connection& connection);

  Protocol protocol_;
  int epoll_ = -1;
  std::vector<Connection> connections_;
  std::vector<std::uint64_t> versions_;  // How often each key has been set.
  Random random_{95};
  std::string request_;
};

}  // namespace bench
