// A mutex that no thread holds while the process forks, for what a child goes on using.
module;
#include <pthread.h>

export module modstore.medium:fork_safe_mutex;

import modstore.std;

export namespace modstore::internal {

class ForkSafeMutex {
 public:
  void lock() {
    ::pthread_rwlock_rdlock(&all());
    mutex_.lock();
  }
  void unlock() {
    mutex_.unlock();
    ::pthread_rwlock_unlock(&all());
  }

  // For the handlers of `fork`.
  static void hold_all() { ::pthread_rwlock_wrlock(&all()); }
  static void release_in_parent() { ::pthread_rwlock_unlock(&all()); }
  static void release_in_child() { ::pthread_rwlock_init(&all(), nullptr); }

 private:
  /// It prefers readers, so one thread may hold several of the mutexes.
  static pthread_rwlock_t& all() {
    static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
    return lock;
  }

  std::mutex mutex_;
};

}  // namespace modstore::internal
