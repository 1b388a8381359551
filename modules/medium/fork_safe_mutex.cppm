// A mutex that no thread holds while the process forks, for what a child goes on using.
module;
#include <pthread.h>

export module modstore.medium:fork_safe_mutex;

import modstore.std;

export namespace modstore::internal {

class ForkSafeMutex {
 public:
  void lock() {
    if (held()++ == 0) ::pthread_rwlock_rdlock(&all());
    mutex_.lock();
  }
  void unlock() {
    mutex_.unlock();
    if (--held() == 0) ::pthread_rwlock_unlock(&all());
  }

  // For the handlers of `fork`.
  static void hold_all() { ::pthread_rwlock_wrlock(&all()); }
  static void release_in_parent() { ::pthread_rwlock_unlock(&all()); }
  static void release_in_child() { all() = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP; }

 private:
  /// How many of the mutexes this thread holds.
  static int& held() {
    thread_local int count = 0;
    return count;
  }

  /// It prefers writers, so that busy threads cannot keep a fork waiting.
  static pthread_rwlock_t& all() {
    static pthread_rwlock_t lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    return lock;
  }

  std::mutex mutex_;
};

}  // namespace modstore::internal
