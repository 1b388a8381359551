// The lock that lets one transaction at a time build. Threads block for it, and coroutines suspend.
//
// It is not handed over. Releasing wakes one thread, and one coroutine on each loop, and they try again; so a busy loop
// holds no other up. The members that wake coroutines add them to `woken`, for the caller to resume.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.commit:writer_lock;

import modstore.std;
import modstore.format;
import :loop;
import :resumer;

export namespace modstore::internal {

/// Any thread may use it.
class WriterLock {
 public:
  /// Blocks for the lock, and returns the number of the transaction that has it.
  inline std::uint64_t acquire() EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    while (taken_ && !refusal_) {
      count_waiting(1);
      mutex_.wait(released_);
      count_waiting(-1);
    }
    return grant(nullptr);
  }

  /// Takes the lock for `strand` if it is free. If not, it returns 0, and `waiter`, unless null, is woken when it is
  /// worth trying again.
  std::uint64_t try_acquire(const void* strand, const std::shared_ptr<Waiter>& waiter, bool has_waited)
      EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    if (!taken_ || refusal_) return grant(strand);
    if (!waiter) return 0;
    auto& line = lines_[waiter->loop.get()];
    line.insert(has_waited ? line.begin() : line.end(), waiter);
    count_waiting(1);
    return 0;
  }

  /// Ends the holder's transaction. The lock stays taken until `release`.
  inline void disown() {
    transaction_.store(0, std::memory_order_relaxed);
    thread_.store({}, std::memory_order_relaxed);
    strand_.store(nullptr, std::memory_order_relaxed);
  }

  inline void release(Waiters& woken) EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    invariant(taken_ && transaction() == 0);
    taken_ = false;
    if (is_wanted()) wake_next(woken);
  }

  /// For a waiter that was woken and no longer wants the lock.
  void pass_on(Waiters& woken) EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    if (!taken_) wake_next(woken);
  }

  /// Has all who wait for the lock, now or later, get `error` instead.
  void refuse(const std::exception_ptr& error, Waiters& woken) EXCLUDES(mutex_) {
    const MutexLock held(mutex_);
    refusal_ = error;
    released_.notify_all();
    while (!lines_.empty()) wake_next(woken);
  }

  /// After `refuse`: has the open transaction, if any, count as ended.
  void revoke() { transaction_.store(0, std::memory_order_relaxed); }

  /// The transaction that holds the lock, or 0.
  [[nodiscard]] inline std::uint64_t transaction() const { return transaction_.load(std::memory_order_relaxed); }
  [[nodiscard]] inline bool held_by_this_thread() const {
    return thread_.load(std::memory_order_relaxed) == std::this_thread::get_id();
  }
  /// Null unless the holder used `try_acquire`.
  [[nodiscard]] inline const void* holder_strand() const { return strand_.load(std::memory_order_relaxed); }
  /// Whether anyone waits for it.
  [[nodiscard]] inline bool is_wanted() const { return waiting_.load(std::memory_order_relaxed) != 0; }

 private:
  inline std::uint64_t grant(const void* strand) REQUIRES(mutex_) {
    if (refusal_) [[unlikely]]
      std::rethrow_exception(refusal_);
    taken_ = true;
    transaction_.store(++granted_, std::memory_order_relaxed);
    thread_.store(std::this_thread::get_id(), std::memory_order_relaxed);
    strand_.store(strand, std::memory_order_relaxed);
    return granted_;
  }

  void wake_next(Waiters& woken) REQUIRES(mutex_) {
    released_.notify_one();
    for (auto line = lines_.begin(); line != lines_.end();) {
      woken.push_back(std::move(line->second.front()));
      line->second.pop_front();
      count_waiting(-1);
      line = line->second.empty() ? lines_.erase(line) : ++line;
    }
  }

  void count_waiting(int more) REQUIRES(mutex_) {
    waiting_.store(waiting_.load(std::memory_order_relaxed) + more, std::memory_order_relaxed);
  }

  Mutex mutex_;
  bool taken_ GUARDED_BY(mutex_) = false;
  std::uint64_t granted_ GUARDED_BY(mutex_) = 0;
  std::exception_ptr refusal_ GUARDED_BY(mutex_);
  /// The coroutines that wait, by their loop or null. No line is empty.
  std::map<const Loop*, std::deque<std::shared_ptr<Waiter>>> lines_ GUARDED_BY(mutex_);
  std::condition_variable released_;

  std::atomic<std::int64_t> waiting_ = 0;
  std::atomic<std::uint64_t> transaction_ = 0;
  std::atomic<std::thread::id> thread_;
  std::atomic<const void*> strand_ = nullptr;
};

}  // namespace modstore::internal
