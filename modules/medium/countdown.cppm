// Runs some work on a thread of its own, once a condition has held for a while.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.medium:countdown;

import modstore.std;
import modstore.format;
import :thread;

export namespace modstore::internal {

/// Any thread may use it. There is a thread only while the condition holds or the work runs.
class Countdown {
 public:
  /// It is to give up early once its argument is set. It must not throw, and may destroy the countdown. If it
  /// returns true, it runs again after twice as long.
  using Work = std::function<bool(const std::atomic<bool>&)>;

  Countdown(std::chrono::seconds delay, Work work) : delay_(delay) { state_->work = std::move(work); }
  Countdown(const Countdown&) = delete;
  Countdown& operator=(const Countdown&) = delete;
  ~Countdown() { stop(); }

  /// Says that the condition has begun to hold, or ceased to. False if the work will not be done, as without
  /// memory or a thread.
  bool set(bool holds) noexcept {
    State& state = *state_;
    const MutexLock held(state.mutex);
    state.delay = delay_;
    state.due = holds ? std::optional(std::chrono::steady_clock::now() + delay_) : std::nullopt;
    if (!holds || state.running || state.stopped) return holds && !state.stopped;
    try {
      state.thread = std::make_unique<LightThread>();
      state.running = state.thread->start([shared = state_] { shared->run(); });
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    }
    return state.running;
  }

  /// Ends the countdown for good, and waits for the work, unless that is the caller.
  void stop() {
    State& state = *state_;
    std::unique_ptr<LightThread> joined;
    const MutexLock held(state.mutex);
    state.stopped = true;
    state.changed.notify_one();
    joined = std::move(state.thread);
  }

 private:
  static constexpr std::chrono::seconds longest_delay{600};

  struct State {
    void run() {
      const MutexLock held(mutex);
      while (due && !stopped) {
        if (const auto time = *due; std::chrono::steady_clock::now() < time) {
          mutex.wait_until(changed, time);
          continue;
        }
        due.reset();
        mutex.unlock();
        const bool again = work(stopped);
        mutex.lock();
        if (!again || due) continue;
        delay = std::min(delay + delay, longest_delay);
        due = std::chrono::steady_clock::now() + delay;
      }
      running = false;
    }

    Work work;
    std::atomic<bool> stopped = false;
    Mutex mutex;
    std::optional<std::chrono::steady_clock::time_point> due GUARDED_BY(mutex);
    std::chrono::seconds delay GUARDED_BY(mutex){};
    bool running GUARDED_BY(mutex) = false;
    std::unique_ptr<LightThread> thread GUARDED_BY(mutex);
    std::condition_variable changed;
  };

  std::chrono::seconds delay_;
  std::shared_ptr<State> state_ = std::make_shared<State>();
};

}  // namespace modstore::internal
