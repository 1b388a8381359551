// How other processes learn of a commit without polling: they sleep on the root word, and the writer wakes them.
//
// A reader may not write, so the writer cannot know whether anybody sleeps, and on pmem finding out takes as long as a
// commit. So a writer that has just woken nobody stays silent for a fraction of a millisecond. A listener therefore
// sleeps for good only once the word has stood still for longer than that.
module;
#include "modules/format/thread_annotations.hpp"

export module modstore.recovery:news;

import modstore.std;
import modstore.heap;
import :control_io;
import :pool;

export namespace modstore::internal {

class Announcer {
 public:
  explicit Announcer(const Medium& medium) : medium_(medium) {}

  /// Call it after each seal.
  inline void announce() {
    const std::uint64_t now = ticks();
    // The silence counts from the commit before, which is sure to have been earlier than this one's seal.
    if (now - silent_from_ >= silence && !wake_sleepers(medium_.base() + root_word_offset)) [[unlikely]]
      silent_from_ = last_;
    last_ = now;
  }

 private:
  static constexpr std::uint64_t silence = 1 << 18;

  /// At least one for each two nanoseconds.
  static inline std::uint64_t ticks() {
#ifdef __x86_64__
    return __builtin_ia32_rdtsc();
#else
    return Clock::now().time_since_epoch().count();
#endif
  }

  const Medium& medium_;
  std::uint64_t silent_from_ = 0;
  std::uint64_t last_ = 0;
};

/// A thread that calls a function some time after each commit, by whichever process. Several may get one call.
class Listener {
 public:
  /// `on_commit` must not throw. It is called `pause` after a commit, and commits meanwhile cost their writer nothing.
  /// Throws `no_memory` if the system has no thread to give.
  Listener(const Pool& pool, std::chrono::milliseconds pause, std::function<void()> on_commit)
      : pool_(pool), pause_(pause), on_commit_(std::move(on_commit)), seen_(read_word()) {
    if (!thread_.start([this] { run(); })) fail(ErrorCode::no_memory, pool.path(), "cannot start a thread");
  }
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;

  /// `on_commit` may destroy it.
  ~Listener() {
    *exists_ = false;
    {
      const MutexLock held(mutex_);
      stopped_ = true;
      stopping_.notify_one();
    }
    while (listening_) {  // It may be about to fall asleep.
      wake_sleepers(word());
      std::this_thread::yield();
    }
  }

 private:
  static constexpr std::chrono::milliseconds until_still{1};
  static constexpr std::chrono::milliseconds between_looks{50};

  [[nodiscard]] const std::byte* word() const { return pool_.medium().base() + root_word_offset; }
  [[nodiscard]] std::uint32_t read_word() const {
    return static_cast<std::uint32_t>(read_root_word_from(pool_.file()));
  }

  void run() {
    const std::shared_ptr<const std::atomic<bool>> exists = exists_;
    const std::function<void()> on_commit = std::move(on_commit_);
    for (listen(); rest(); listen()) {
      seen_ = read_word();
      on_commit();
      if (!*exists) return;
    }
  }

  void listen() {
    listening_ = true;
    for (std::optional timeout = until_still; !stopped_ && read_word() == seen_;) {
      const Awoke awoke = sleep_on(word(), seen_, timeout);
      // The mapping and the file differ under overlayfs, until the engine has followed the writer to its copy.
      if (awoke == Awoke::not_as_expected && read_word() == seen_) std::this_thread::sleep_for(between_looks);
      if (awoke == Awoke::timed_out) timeout = may_lag_ ? std::optional(between_looks) : std::nullopt;
    }
    listening_ = false;
  }

  /// False once it is stopped.
  bool rest() {
    const Clock::time_point end = Clock::now() + pause_;
    const MutexLock held(mutex_);
    while (!stopped_ && pause_.count() != 0 && mutex_.wait_until(stopping_, end)) continue;
    return !stopped_;
  }

  const Pool& pool_;
  const bool may_lag_ = pool_.file().mapping_may_lag();
  std::chrono::milliseconds pause_;
  std::function<void()> on_commit_;
  std::uint32_t seen_;
  std::shared_ptr<std::atomic<bool>> exists_ = std::make_shared<std::atomic<bool>>(true);
  Mutex mutex_;
  std::condition_variable stopping_;
  std::atomic<bool> stopped_ = false;
  std::atomic<bool> listening_ = false;
  LightThread thread_;
};

}  // namespace modstore::internal
