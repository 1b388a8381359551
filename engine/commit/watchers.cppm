// Tells those who wait for a change in one engine that it is worth looking again. A thread that blocks looks for
// itself. One more thread looks on behalf of all coroutines and descriptors, for as long as there are any.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.commit:watchers;

import modstore.std;
import modstore.recovery;

export namespace modstore::internal {

/// A wait that has no thread of its own.
class Lookout {
 public:
  virtual ~Lookout() = default;
  /// Called at first, after each ring and at the deadline. True if the wait is over.
  virtual bool look() noexcept = 0;

  std::optional<Clock::time_point> deadline;
};

/// Any thread may use it.
class Watchers {
 public:
  explicit Watchers(const Pool& pool) : pool_(pool) {}

  [[nodiscard]] bool inherited() const { return birthplace_.inherited(); }

  void ring() EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    ++rings_;
    rung_.notify_all();
  }

  /// Rings after the commits of every process, for as long as the result is held.
  [[nodiscard]] std::shared_ptr<const Listener> listen() EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    std::shared_ptr<const Listener> listener = listener_.lock();
    if (!listener)
      listener_ = listener = std::make_shared<Listener>(pool_, std::chrono::milliseconds(), [this] { ring(); });
    return listener;
  }

  /// Blocks until `is_over` returns true, which it is asked at first and after each ring. False at the deadline.
  template <class Condition>
  bool wait(Clock::time_point deadline, Condition is_over) EXCLUDES(mutex_) {
    for (std::uint64_t seen = rings_; !is_over(); seen = rings_) {
      if (Clock::now() >= deadline) return false;
      const MutexLock held(mutex_);
      while (rings_ == seen && mutex_.wait_until(rung_, deadline)) continue;
    }
    return true;
  }

  /// `owner` keeps this object alive. Throws `no_memory` if the system has no thread to give.
  void add(std::shared_ptr<Lookout> lookout, std::shared_ptr<const void> owner) EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    if (!running_) {
      thread_ = std::make_unique<LightThread>();
      running_ = thread_->start([this, alive = std::move(owner)] { run(); });
      if (!running_) fail(ErrorCode::no_memory, pool_.path(), "cannot start a thread");
    }
    added_.push_back(std::move(lookout));
    rung_.notify_all();
  }

  /// Rings, and waits for the thread, unless that is the caller. Every lookout must be ready to end.
  void stop() EXCLUDES(mutex_) {
    std::unique_ptr<LightThread> joined;
    const MutexLock held(mutex_);
    stopped_ = true;
    ++rings_;
    rung_.notify_all();
    joined = std::move(thread_);
  }

 private:
  static constexpr std::chrono::milliseconds patience{500};

  void run() EXCLUDES(mutex_) {
    std::vector<std::shared_ptr<Lookout>> lookouts;
    for (std::uint64_t seen = 0; await_reason(lookouts, seen);)
      std::erase_if(lookouts, [](const std::shared_ptr<Lookout>& lookout) { return lookout->look(); });
  }

  /// False if the thread is to end.
  bool await_reason(std::vector<std::shared_ptr<Lookout>>& lookouts, std::uint64_t& seen) EXCLUDES(mutex_) {
    Clock::time_point until = deadline_after(lookouts.empty() ? patience : std::chrono::milliseconds::max());
    for (const std::shared_ptr<Lookout>& lookout : lookouts) until = std::min(until, lookout->deadline.value_or(until));
    const MutexLock held(mutex_);
    while (added_.empty() && (lookouts.empty() ? !stopped_ : rings_ == seen) && mutex_.wait_until(rung_, until))
      continue;
    seen = rings_;
    for (std::shared_ptr<Lookout>& lookout : std::exchange(added_, {})) lookouts.push_back(std::move(lookout));
    return running_ = !lookouts.empty();
  }

  const Pool& pool_;
  const Birthplace birthplace_;
  std::atomic<std::uint64_t> rings_ = 0;
  Mutex mutex_;
  std::condition_variable rung_;
  std::weak_ptr<const Listener> listener_ GUARDED_BY(mutex_);
  std::vector<std::shared_ptr<Lookout>> added_ GUARDED_BY(mutex_);
  bool running_ GUARDED_BY(mutex_) = false;
  bool stopped_ GUARDED_BY(mutex_) = false;
  std::unique_ptr<LightThread> thread_ GUARDED_BY(mutex_);
};

}  // namespace modstore::internal
