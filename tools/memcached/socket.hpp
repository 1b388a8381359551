// Descriptors, and the listening socket.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

namespace memcached {

/// Throws std::system_error for `errno`, saying that the server cannot do `action`.
[[noreturn]] void throw_errno(std::string_view action);

/// Owns a file descriptor, or none.
class Descriptor {
 public:
  explicit Descriptor(int number = -1) : number_(number) {}
  /// For the result of a system call: throws if that failed.
  Descriptor(int result, std::string_view action) : number_(result) {
    if (result < 0) throw_errno(action);
  }
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor();

  [[nodiscard]] int get() const { return number_; }
  explicit operator bool() const { return number_ >= 0; }

 private:
  int number_;
};

/// Throws away what has arrived. Closing a socket with unread bytes resets the connection.
void discard_input(const Descriptor& socket);

/// Whether a reset would lose bytes: some have been sent that a peer who is still there has not acknowledged.
bool has_bytes_under_way(const Descriptor& socket);

struct Listener {
  Descriptor socket;  ///< Accepting from it never blocks.
  std::string host;   ///< In its usual spelling.
  std::string port;

  /// As "127.0.0.1:11211" or "[::1]:11211".
  [[nodiscard]] std::string address() const;
};

/// Listens for TCP at a numeric IPv4 or IPv6 address. Port 0 picks a free one.
Listener listen_on(const std::string& host, std::uint16_t port);

}  // namespace memcached
