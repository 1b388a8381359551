// Telling a forked child from the process that made an object, without a system call.
module;
#include <pthread.h>

export module modstore.medium:birthplace;

import modstore.std;

export namespace modstore::internal {

/// Remembers the process in which it was made.
class Birthplace {
 public:
  Birthplace() : generation_(generation.load(std::memory_order_relaxed)) {
    static const int failure = ::pthread_atfork(nullptr, nullptr, [] { ++generation; });
    if (failure != 0) throw std::bad_alloc();
  }

  /// Whether this is the copy that `fork` gave to a child.
  [[nodiscard]] inline bool inherited() const { return generation_ != generation.load(std::memory_order_relaxed); }

  /// A number that differs between a process and each of its ancestors.
  [[nodiscard]] static inline std::uint32_t of_this_process() { return generation.load(std::memory_order_relaxed); }

 private:
  [[gnu::visibility("hidden")]] static inline std::atomic<std::uint32_t> generation = 0;

  std::uint32_t generation_;
};

}  // namespace modstore::internal
