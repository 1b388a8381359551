// How the event loop reaches the kernel: operations are started, and later reported as complete.
#pragma once

#include <coroutine>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

namespace memcached {

// NOLINTNEXTLINE(performance-trivially-destructible): it is; modules make the check see two declarations.
struct Operation {
  enum class Kind : std::uint8_t { wait_readable, receive, send };

  Kind kind;
  int descriptor;
  char* bytes = nullptr;
  std::size_t size = 0;
  /// The bytes moved, or a negated errno.
  std::ptrdiff_t result = 0;
  std::coroutine_handle<> waiter;
};

/// Used by one thread. A descriptor has one operation at a time, which stays where it is until it is reported.
class Backend {
 public:
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::string_view name() const = 0;
  virtual void start(Operation& operation) = 0;
  /// Appends the operations that are complete. If `block`, it waits for one, but may still return with none.
  virtual void collect(bool block, std::vector<Operation*>& complete) = 0;
  /// To be called before a descriptor is closed.
  virtual void forget(int descriptor) noexcept = 0;
};

/// Null if the kernel refuses io_uring, or has one too old for sockets.
std::unique_ptr<Backend> make_uring_backend();
std::unique_ptr<Backend> make_epoll_backend();

}  // namespace memcached
