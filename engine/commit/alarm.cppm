// Runs a job a moment from now. One thread serves every engine of the process, for as long as any of them has the
// alarm.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.commit:alarm;

import modstore.std;
import modstore.format;
import modstore.medium;
import :loop;

export namespace modstore::internal {

class Alarm {
 public:
  static constexpr std::chrono::milliseconds delay{2};

  /// Null if the system has no thread to give.
  static std::shared_ptr<Alarm> of_process() {
    Registry& registry = current_registry();
    const MutexLock held(registry.mutex);
    std::shared_ptr<Alarm> alarm = registry.alarm.lock();
    if (alarm) return alarm;
    alarm = std::make_shared<Alarm>();
    const auto serve = [queue = alarm->queue_] {
      while (const std::shared_ptr<Job> job = queue->take()) job->run();
    };
    if (!alarm->thread_.start(serve)) return nullptr;
    registry.alarm = alarm;
    return alarm;
  }

  /// Jobs that are not yet due are dropped.
  ~Alarm() { queue_->stop(); }

  /// Any thread may call it.
  void set(std::shared_ptr<Job> job) { queue_->push(std::move(job)); }

 private:
  using Clock = std::chrono::steady_clock;

  /// The thread shares it, since a job may drop the last hold on the alarm.
  class Queue {
   public:
    void push(std::shared_ptr<Job> job) {
      const MutexLock held(mutex_);
      jobs_.emplace_back(Clock::now() + delay, std::move(job));
      if (jobs_.size() == 1) changed_.notify_one();
    }

    void stop() {
      const MutexLock held(mutex_);
      stopped_ = true;
      changed_.notify_one();
    }

    /// Waits until a job is due. Null once it has been stopped.
    std::shared_ptr<Job> take() {
      const MutexLock held(mutex_);
      while (!stopped_ && jobs_.empty()) mutex_.wait(changed_);
      while (!stopped_ && mutex_.wait_until(changed_, jobs_.front().first)) continue;
      if (stopped_) return nullptr;
      std::shared_ptr<Job> job = std::move(jobs_.front().second);
      jobs_.pop_front();
      return job;
    }

   private:
    Mutex mutex_;
    std::deque<std::pair<Clock::time_point, std::shared_ptr<Job>>> jobs_ GUARDED_BY(mutex_);
    bool stopped_ GUARDED_BY(mutex_) = false;
    std::condition_variable changed_;
  };

  struct Registry {
    Birthplace birthplace;
    Mutex mutex;
    std::weak_ptr<Alarm> alarm GUARDED_BY(mutex);
  };

  /// Never destroyed. A forked child makes its own: the parent's has no thread there, and may be locked for ever.
  static Registry& current_registry() {
    static std::atomic<Registry*> current = nullptr;
    Registry* known = current.load();
    if (known != nullptr && !known->birthplace.inherited()) return *known;
    auto fresh = std::make_unique<Registry>();
    return current.compare_exchange_strong(known, fresh.get()) ? *fresh.release() : *known;
  }

  std::shared_ptr<Queue> queue_ = std::make_shared<Queue>();
  LightThread thread_;
};

}  // namespace modstore::internal
