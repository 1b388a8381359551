// Keeps a pool's locks out of forked children.
//
// A lock belongs to an open file, which `fork` shares. A helper that never touches the pool would keep the locks of a
// parent that has been killed. So the child gets each pool opened afresh, under the same number and without locks.
module;
#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <cerrno>

module modstore.medium:forks;

import modstore.std;
import :fork_safe_mutex;
import :posix;

namespace modstore::internal {

/// The descriptors that may hold locks.
class LockHolders {
 public:
  /// Never destroyed: a host may open a pool, or fork, while it exits.
  static LockHolders& of_process() {
    static LockHolders* const holders = [] {
      const int failure = ::pthread_atfork(before_fork, in_parent, in_child);
      if (failure != 0) throw std::bad_alloc();
      return new LockHolders;
    }();
    return *holders;
  }

  /// Adds the descriptor that `open` returns, unless it is empty. No fork comes between the two steps.
  template <class Open>
  Descriptor add(Open open) {
    const std::scoped_lock lock(mutex_);
    Descriptor opened = open();
    if (opened) numbers_.insert(opened.get());
    return opened;
  }

  /// Call it before the descriptor is closed, once it holds no lock.
  void remove(const Descriptor& descriptor) {
    const std::scoped_lock lock(mutex_);
    numbers_.erase(descriptor.get());
  }

 private:
  static void before_fork() {
    ForkSafeMutex::hold_all();
    of_process().mutex_.lock();
  }

  static void in_parent() {
    of_process().mutex_.unlock();
    ForkSafeMutex::release_in_parent();
  }

  static void in_child() {
    const int error = errno;
    LockHolders& holders = of_process();
    for (const int number : holders.numbers_) disown(number);
    holders.mutex_.unlock();
    ForkSafeMutex::release_in_child();
    errno = error;
  }

  /// The number stays taken, since its owner will close it. Where the file cannot be opened again, it leads nowhere.
  static void disown(int number) {
    int fresh = ::open(proc_path_of(number).data(), (::fcntl(number, F_GETFL) & O_ACCMODE) | O_CLOEXEC);
    if (fresh < 0) {
      ::close(number);  // The process may have no other number to spare.
      fresh = ::open("/", O_PATH | O_CLOEXEC);
    }
    if (fresh < 0 || fresh == number) return;
    ::dup3(fresh, number, O_CLOEXEC);
    ::close(fresh);
  }

  std::mutex mutex_;
  std::set<int> numbers_;
};

}  // namespace modstore::internal
