// The one thread on which every connection's coroutine runs. It is also the engine's executor.
#pragma once

#include <chrono>
#include <functional>
#include <mutex>
#include <span>

#include "backend.hpp"
#include "socket.hpp"

namespace memcached {

/// `co_await` gives the operation's result.
// NOLINTNEXTLINE(performance-trivially-destructible): it is; modules make the check see two declarations.
class [[nodiscard]] Pending : public std::suspend_always {
 public:
  Pending(Backend& backend, const Operation& operation) : backend_(backend), operation_(operation) {}

  void await_suspend(std::coroutine_handle<> waiter) {
    operation_.waiter = waiter;
    backend_.start(operation_);
  }
  std::ptrdiff_t await_resume() const { return operation_.result; }

 private:
  Backend& backend_;
  Operation operation_;
};

class EventLoop {
 public:
  /// On io_uring, unless that is refused or MODSTORE_NO_URING is set.
  EventLoop();

  [[nodiscard]] std::string_view backend_name() const { return backend_->name(); }

  Pending readable(const Descriptor& descriptor) {
    return {*backend_, {Operation::Kind::wait_readable, descriptor.get()}};
  }
  Pending receive(const Descriptor& socket, std::span<char> space) {
    return {*backend_, {Operation::Kind::receive, socket.get(), space.data(), space.size()}};
  }
  /// It may send only a part.
  Pending send(const Descriptor& socket, std::span<char> bytes) {
    return {*backend_, {Operation::Kind::send, socket.get(), bytes.data(), bytes.size()}};
  }
  /// To be called before a descriptor is closed, unless the loop has ended.
  void forget(const Descriptor& descriptor) noexcept { backend_->forget(descriptor.get()); }

  /// Runs `job` on the loop, after the coroutines that are ready now. Any thread may call this.
  void post(std::function<void()> job);

  /// Runs until a coroutine or a job calls `stop`.
  void run();
  void stop() { stopped_ = true; }

 private:
  bool fall_asleep();
  void run_jobs();

  std::unique_ptr<Backend> backend_;
  Descriptor alarm_;  // An eventfd, by which another thread ends the loop's sleep.
  Operation alarm_wait_;
  bool stopped_ = false;
  std::vector<std::function<void()>> running_;

  std::mutex mutex_;
  std::vector<std::function<void()>> posted_;
  bool asleep_ = false;
};

/// Lets one coroutine at a time sleep.
class Timer {
 public:
  explicit Timer(EventLoop& loop);

  Pending sleep(std::chrono::milliseconds time) {
    set(time);
    return loop_.readable(descriptor_);
  }
  /// Ends the current sleep, if there is one.
  void interrupt() { set(std::chrono::nanoseconds(1)); }

 private:
  void set(std::chrono::nanoseconds time);

  EventLoop& loop_;
  Descriptor descriptor_;
};

}  // namespace memcached
