// The event loop behind `Engine::run`. It belongs to a thread, not to an engine, so its tasks may use several pools.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.commit:loop;

import modstore.std;
import modstore.format;

export namespace modstore::internal {

class Job {
 public:
  virtual ~Job() = default;
  virtual void run() noexcept = 0;
};

class Loop {
 public:
  /// The loop that this thread is running, or null.
  static std::shared_ptr<Loop> current() { return running() != nullptr ? *running() : nullptr; }
  static inline bool is_running() { return running() != nullptr; }
  [[nodiscard]] bool is_this_threads() const { return is_running() && running()->get() == this; }

  /// Calls `start`, then runs jobs until `finish` has been called and none is left.
  template <class Start>
  static void run(const std::shared_ptr<Loop>& loop, Start start) noexcept {
    running() = &loop;
    start();
    for (std::vector<std::shared_ptr<Job>> jobs; loop->take(jobs); jobs.clear()) {
      for (const std::shared_ptr<Job>& job : jobs) job->run();
    }
    running() = nullptr;
  }

  /// Any thread may post. False if the loop has ended.
  bool post(std::shared_ptr<Job> job) {
    const MutexLock held(mutex_);
    if (ended_) return false;
    ready_.push_back(std::move(job));
    if (asleep_) wake_.notify_one();
    return true;
  }

  /// Runs `job` once, when nothing else is ready. Only the loop's own thread calls this.
  void when_idle(const std::shared_ptr<Job>& job) {
    if (std::ranges::find(idle_, job) == idle_.end()) idle_.push_back(job);
  }

  /// Any thread may call this.
  void finish() {
    const MutexLock held(mutex_);
    finished_ = true;
    wake_.notify_one();
  }

 private:
  static inline const std::shared_ptr<Loop>*& running() {
    thread_local const std::shared_ptr<Loop>* loop = nullptr;
    return loop;
  }

  bool take(std::vector<std::shared_ptr<Job>>& jobs) {
    const MutexLock held(mutex_);
    asleep_ = true;
    while (ready_.empty() && idle_.empty() && !finished_) mutex_.wait(wake_);
    asleep_ = false;
    jobs.swap(ready_.empty() ? idle_ : ready_);
    ended_ = jobs.empty();
    return !ended_;
  }

  std::vector<std::shared_ptr<Job>> idle_;
  Mutex mutex_;
  std::vector<std::shared_ptr<Job>> ready_ GUARDED_BY(mutex_);
  bool asleep_ GUARDED_BY(mutex_) = false;
  bool finished_ GUARDED_BY(mutex_) = false;
  bool ended_ GUARDED_BY(mutex_) = false;
  std::condition_variable wake_;
};

}  // namespace modstore::internal
