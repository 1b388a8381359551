// The standard mutex and condition variable, in a form whose use the compiler checks.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.format:mutex;

import modstore.std;

export namespace modstore::internal {

class MODSTORE_LOCKING(capability("mutex")) Mutex {
 public:
  inline void lock() MODSTORE_LOCKING(acquire_capability()) { mutex_.lock(); }
  inline void unlock() MODSTORE_LOCKING(release_capability()) { mutex_.unlock(); }

  /// Lets go of the mutex until `condition` is notified, or for no reason.
  void wait(std::condition_variable& condition) REQUIRES(this) {
    std::unique_lock held(mutex_, std::adopt_lock);
    condition.wait(held);
    held.release();
  }

  /// As `wait`. False once `deadline` has passed.
  bool wait_until(std::condition_variable& condition, std::chrono::steady_clock::time_point deadline) REQUIRES(this) {
    std::unique_lock held(mutex_, std::adopt_lock);
    const bool in_time = condition.wait_until(held, deadline) == std::cv_status::no_timeout;
    held.release();
    return in_time;
  }

 private:
  std::mutex mutex_;
};

class MODSTORE_LOCKING(scoped_lockable) MutexLock {
 public:
  inline explicit MutexLock(Mutex& mutex) MODSTORE_LOCKING(acquire_capability(mutex)) : mutex_(mutex) { mutex.lock(); }
  inline ~MutexLock() MODSTORE_LOCKING(release_capability()) { mutex_.unlock(); }
  MutexLock(const MutexLock&) = delete;
  MutexLock& operator=(const MutexLock&) = delete;

 private:
  Mutex& mutex_;
};

}  // namespace modstore::internal
