// Where something that has waited goes on.

export module modstore.commit:resumer;

import modstore.std;
import :loop;

export namespace modstore::internal {

/// Something suspended.
class Waiter : public Job {
 public:
  std::shared_ptr<Loop> loop;
};

using Waiters = std::vector<std::shared_ptr<Waiter>>;

/// Runs a waiter on its loop if it has one, else on the host's executor, else on the thread that wakes it. It has no
/// state that changes, and is never called with a mutex held.
class Resumer {
 public:
  using Executor = std::function<void(std::function<void()>)>;

  explicit Resumer(Executor executor) : executor_(std::move(executor)) {}

  [[nodiscard]] inline bool has_executor() const { return static_cast<bool>(executor_); }
  /// Whether a coroutine on this thread has somewhere to be resumed.
  [[nodiscard]] inline bool can_suspend() const { return has_executor() || Loop::is_running(); }
  [[nodiscard]] bool runs_on_waking_thread(const Waiter& waiter) const { return !waiter.loop && !has_executor(); }

  /// A waiter may drop the engine, so the caller keeps this alive.
  void resume(const Waiters& waiters) const noexcept {
    // Those that run here come last, since they may wait for the others.
    for (const std::shared_ptr<Waiter>& waiter : waiters) {
      if (runs_on_waking_thread(*waiter) || (waiter->loop && waiter->loop->post(waiter))) continue;
      if (executor_) {
        executor_([waiter] { waiter->run(); });
      } else {
        run_here(waiter);
      }
    }
    for (const std::shared_ptr<Waiter>& waiter : waiters) {
      if (runs_on_waking_thread(*waiter)) run_here(waiter);
    }
  }

 private:
  /// A callback that commits may be called back at once, and so on without end. Past some depth, each waits for the one
  /// that it came from to return.
  static void run_here(const std::shared_ptr<Waiter>& waiter) {
    constexpr int max_depth = 8;
    thread_local int depth = 0;
    thread_local Waiters* queued = nullptr;
    if (depth == max_depth) return queued->push_back(waiter);
    Waiters next;
    Waiters* const outer = std::exchange(queued, &next);
    ++depth;
    waiter->run();
    while (!next.empty()) {
      for (const std::shared_ptr<Waiter>& each : std::exchange(next, {})) each->run();
    }
    --depth;
    queued = outer;
  }

  const Executor executor_;
};

}  // namespace modstore::internal
