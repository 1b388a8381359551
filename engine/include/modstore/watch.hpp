// Waiting for a container, without polling.
#pragma once

#include <chrono>
#include <coroutine>
#include <cstdint>
#include <memory>
#include <utility>

namespace modstore::detail {

class Vigil;
class WatchState;

}  // namespace modstore::detail

namespace modstore {

enum class Until : std::uint8_t {
  /// It differs from what it was when the watch was made, or when a wait last returned true. Creating and dropping
  /// count. So may a commit that leaves the elements as they were, as shrinking does.
  changed,
  not_empty,  ///< It exists and has an element. Another worker may still get there first.
};

/// Waits for one container, whichever thread or process writes it. Copies refer to the same watch, and any number of
/// threads may use it. Once its engine is closed, waits throw `closed`.
class Watch {
 public:
  static constexpr std::chrono::milliseconds for_ever = std::chrono::milliseconds::max();

  /// What `next` returns.
  class [[nodiscard]] Next {
   public:
    Next(Next&&) noexcept = default;
    Next& operator=(Next&&) = delete;
    ~Next();

    [[nodiscard]] bool await_ready();
    void await_suspend(std::coroutine_handle<> handle);
    bool await_resume();

   private:
    friend class Watch;

    Next(std::shared_ptr<detail::WatchState> state, std::chrono::milliseconds timeout)
        : state_(std::move(state)), timeout_(timeout) {}

    std::shared_ptr<detail::WatchState> state_;
    std::chrono::milliseconds timeout_;
    std::shared_ptr<detail::Vigil> vigil_;
    bool holds_ = false;
  };

  /// Blocks until the condition holds. False after `timeout`, or if the watch is cancelled. With a `timeout` of 0 it
  /// only looks; with any other it throws `misuse` inside `Engine::run`. Inside a transaction it always does.
  // NOLINTNEXTLINE(modernize-use-nodiscard): a caller that looks for itself needs no result
  bool wait(std::chrono::milliseconds timeout = for_ever) const;

  /// The same for a coroutine: `if (co_await watch.next(1s))`. It goes on where it would after a commit.
  Next next(std::chrono::milliseconds timeout = for_ever) const { return {state(), timeout}; }

  /// Has every wait, now and later, return false.
  void cancel() const;
  [[nodiscard]] bool cancelled() const;

  /// For `poll`, `epoll` and the like. It is readable when `wait(0ms)` is worth calling, and that call resets it. It
  /// belongs to the watch: do not read or close it.
  [[nodiscard]] int descriptor() const;

 private:
  friend class Engine;

  explicit Watch(std::shared_ptr<detail::WatchState> state) : state_(std::move(state)) {}

  [[nodiscard]] const std::shared_ptr<detail::WatchState>& state() const;

  std::shared_ptr<detail::WatchState> state_;
};

}  // namespace modstore
