// The io_uring of a thread, which serves every pool that the thread commits to.
//
// When a ring is closed, the kernel interrupts each thread that ever submitted to it, a moment later and as if by a
// signal. A call that is never restarted, such as epoll_wait, then fails with EINTR. So a ring belongs to one thread
// and not to a pool, and stays open until that thread ends.
module;
#include <liburing.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>

module modstore.medium:ring;

import modstore.std;
import :posix;
import :system;

namespace modstore::internal {

/// Bounds the descriptors of one kind that the process holds merely for speed. Whoever gets none makes plain calls.
class DescriptorQuota {
 public:
  [[nodiscard]] bool try_take() {
    if (taken_.fetch_add(1, std::memory_order_relaxed) < limit) return true;
    give_back();
    return false;
  }
  void give_back() { taken_.fetch_sub(1, std::memory_order_relaxed); }

 private:
  static constexpr int limit = 32;
  std::atomic<int> taken_ = 0;
};

constinit DescriptorQuota ring_quota;

/// Has no destructor, so that a commit made late in a thread's exit still finds it, and is told to do without.
class Ring {
 public:
  static constexpr unsigned entries = 128;

  /// The calling thread's ring, or null if it cannot have one.
  static Ring* of_this_thread() {
    thread_local constinit Ring ring;
    if (!ring.make_ready()) return nullptr;
    struct CloseWithThread {
      ~CloseWithThread() {
        // The main thread goes on to run the host's exit handlers, and its ring ends with the process.
        if (::gettid() != ::getpid()) ring.close_for_good();
      }
    };
    thread_local const CloseWithThread closer;
    return &ring;
  }

  /// Writes `pieces` to `file` and, if `then_sync`, syncs it. Stores the result of each link that the kernel took,
  /// the sync's last, and leaves the rest of `results` alone. Nothing is in flight when this returns.
  void run_chain(int file, std::span<const Write> pieces, bool then_sync, std::span<int, entries> results) {
    const auto links = static_cast<unsigned>(pieces.size() + (then_sync ? 1 : 0));
    for (unsigned i = 0; i < links; ++i) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      if (i < pieces.size()) {
        const auto& [offset, bytes] = pieces[i];
        io_uring_prep_write(entry, file, bytes.data(), static_cast<unsigned>(bytes.size()), offset);
      } else {
        io_uring_prep_fsync(entry, file, IORING_FSYNC_DATASYNC);
      }
      entry->user_data = i;
      if (i + 1 < links) entry->flags |= IOSQE_IO_LINK;
    }
    const int submitted = io_uring_submit_and_wait(&ring_, links);
    for (int i = 0; i < submitted; ++i) collect_result(results);
    if (submitted != static_cast<int>(links)) close_for_good();  // What is still queued must never run.
  }

 private:
  using Identity = std::pair<dev_t, ino_t>;

  /// Does not give up: the kernel reads the caller's bytes until the result is in.
  void collect_result(std::span<int, entries> results) {
    io_uring_cqe* completion = nullptr;
    while (const int result = io_uring_wait_cqe(&ring_, &completion)) {
      if (result != -EINTR) ::usleep(100);
    }
    results[completion->user_data] = completion->res;
    io_uring_cqe_seen(&ring_, completion);
  }

  bool make_ready() {
    if (refused_) return false;
    if (owner_ == ::getpid() && has_its_descriptor()) return true;
    close();  // One inherited through fork shares its queues with the parent.
    return open();
  }

  bool open() {
    if (!ring_quota.try_take()) return false;
    if (const int result = io_uring_queue_init(entries, &ring_, 0); result != 0) {
      ring_quota.give_back();
      refused_ = result != -EMFILE && result != -ENFILE;
      return false;
    }
    owner_ = ::getpid();
    ring_.ring_fd = ring_.enter_ring_fd = above_standard_streams(ring_.ring_fd);
    identity_ = identity_of(ring_.ring_fd);
    if (ring_.ring_fd < 0) close_for_good();
    return !refused_;
  }

  void close() {
    if (owner_ == 0) return;
    if (!has_its_descriptor()) ring_.ring_fd = ring_.enter_ring_fd = -1;
    io_uring_queue_exit(&ring_);
    owner_ = 0;
    ring_quota.give_back();
  }

  void close_for_good() {
    close();
    refused_ = true;
  }

  /// A host with no pool open may close every descriptor, as a daemon does, and then use the number for its own ends.
  [[nodiscard]] bool has_its_descriptor() const { return identity_of(ring_.ring_fd) == identity_; }

  static Identity identity_of(int descriptor) {
    struct stat status{};
    return ::fstat(descriptor, &status) == 0 ? Identity{status.st_dev, status.st_ino} : Identity{};
  }

  io_uring ring_{};
  Identity identity_;
  pid_t owner_ = 0;  ///< The process that made `ring_`, or 0 if there is none.
  bool refused_ = false;
};

}  // namespace modstore::internal
