// Writes and syncs to one file: through io_uring where that is allowed, else with pwritev and fdatasync.
//
// Any but the smallest commit is one submission, a chain of writes with the sync as its last link. The kernel starts a
// link only once the one before it has completed in full, and cancels the rest otherwise. Plain calls finish what a
// chain leaves undone. Nothing is in flight between calls, so the calling thread may change, or exit.
module;
#include <fcntl.h>
#include <liburing.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>

module modstore.medium:writer;

import modstore.std;
import :posix;
import :system;

namespace modstore::internal {

class Writer {
 public:
  /// `file` and `path` must outlive the writer.
  Writer(const Descriptor& file, std::string_view path, bool use_ring) : file_(file.get()), path_(path) {
    if (use_ring) ring_file_ = Descriptor::open(AT_FDCWD, file.proc_path(), O_WRONLY);
  }
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() { close_ring(); }

  void write(std::span<const Write> writes, bool then_sync) {
    std::size_t count = 0;
    for (Write rest : writes) {
      while (!rest.bytes.empty()) {
        if (count == pieces_.size()) {
          run(pieces_, false);
          count = 0;
        }
        const std::size_t size = std::min<std::size_t>(rest.bytes.size(), piece_size - (rest.offset % piece_size));
        pieces_[count++] = {rest.offset, rest.bytes.first(size)};
        rest = after(rest, size);
      }
    }
    run(std::span(pieces_).first(count), then_sync);
  }

  void sync() {
    if (uninterrupted([&] { return ::fdatasync(file_); }) != 0) fail_with(errno, path_, "sync");
  }

 private:
  static constexpr unsigned ring_entries = 128;
  /// The kernel hands a buffered write or a sync to a worker thread. For a commit of one or two extents, waking that
  /// takes a fifth of the whole time, and saves only a few calls.
  static constexpr unsigned shortest_chain = 6;
  /// The page cache sizes a folio by the write that first fills it, and each later small write and sync pays for
  /// walking the whole folio.
  static constexpr std::uint64_t piece_size = 64 << 10;

  static Write after(const Write& write, std::size_t done) { return {write.offset + done, write.bytes.subspan(done)}; }

  /// Whether a link failed for a reason that lies with the ring, not with the file.
  static bool was_not_attempted(int result) {
    return result == -ECANCELED || result == -EAGAIN || result == -EINTR || result == -EINVAL || result == -EOPNOTSUPP;
  }

  void run(std::span<const Write> pieces, bool then_sync) {
    const auto links = static_cast<unsigned>(pieces.size() + (then_sync ? 1 : 0));
    std::fill_n(results_.begin(), links, -ECANCELED);
    if (links >= shortest_chain && ring_is_ready()) run_chain(pieces, links);

    bool chain_is_whole = true;
    for (std::size_t i = 0; i < pieces.size(); ++i) {
      if (results_[i] < 0 && !was_not_attempted(results_[i])) fail_with(-results_[i], path_, "write");
      const Write rest = after(pieces[i], std::max(results_[i], 0));
      chain_is_whole = chain_is_whole && rest.bytes.empty();
      write_plainly(rest);
    }
    if (!then_sync) return;
    // The kernel reports lost writes once, so a sync that failed is never tried again.
    const int result = results_[pieces.size()];
    if (result < 0 && !was_not_attempted(result)) fail_with(-result, path_, "sync");
    if (result < 0 || !chain_is_whole) sync();
  }

  void write_plainly(Write rest) {
    while (!rest.bytes.empty()) {
      const iovec vector{const_cast<std::byte*>(rest.bytes.data()), rest.bytes.size()};
      const ssize_t done = uninterrupted([&] { return ::pwritev(file_, &vector, 1, static_cast<off_t>(rest.offset)); });
      if (done <= 0) fail_with(done == 0 ? EIO : errno, path_, "write");
      rest = after(rest, done);
    }
  }

  /// Fills in `results_` for the links that the kernel took. The link after the pieces, if any, is the sync.
  void run_chain(std::span<const Write> pieces, unsigned links) {
    for (unsigned i = 0; i < links; ++i) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      if (i < pieces.size()) {
        const auto& [offset, bytes] = pieces[i];
        io_uring_prep_write(entry, ring_file_.get(), bytes.data(), static_cast<unsigned>(bytes.size()), offset);
      } else {
        io_uring_prep_fsync(entry, ring_file_.get(), IORING_FSYNC_DATASYNC);
      }
      entry->user_data = i;
      if (i + 1 < links) entry->flags |= IOSQE_IO_LINK;
    }
    const int submitted = io_uring_submit_and_wait(&ring_, links);
    for (int i = 0; i < submitted; ++i) collect_result();
    if (submitted != static_cast<int>(links)) {
      close_ring();  // What is still queued must never run.
      ring_file_ = {};
    }
  }

  /// Does not give up: the kernel reads the caller's bytes until the result is in.
  void collect_result() {
    io_uring_cqe* completion = nullptr;
    while (const int result = io_uring_wait_cqe(&ring_, &completion)) {
      if (result != -EINTR) ::usleep(100);
    }
    results_[completion->user_data] = completion->res;
    io_uring_cqe_seen(&ring_, completion);
  }

  bool ring_is_ready() {
    if (!ring_file_) return false;
    const pid_t process = ::getpid();
    if (ring_owner_ == process) return true;
    close_ring();  // One inherited through fork shares its queues with the parent.
    if (io_uring_queue_init(ring_entries, &ring_, 0) == 0) {
      ring_owner_ = process;
      ring_.ring_fd = ring_.enter_ring_fd = above_standard_streams(ring_.ring_fd);
      if (ring_.ring_fd >= 0) return true;
      close_ring();
    }
    ring_file_ = {};
    return false;
  }

  void close_ring() {
    if (ring_owner_ != 0) io_uring_queue_exit(&ring_);
    ring_owner_ = 0;
  }

  int file_;
  std::string_view path_;
  /// The file opened a second time, or empty if the ring is not used. The ring of a killed process keeps its file open
  /// for a moment after the process is gone, so that must not be the one with the locks. It is opened at once because
  /// a sync reports only the writes that were lost since its descriptor was opened.
  Descriptor ring_file_;
  pid_t ring_owner_ = 0;  ///< The process that made `ring_`, or 0 if there is none.
  io_uring ring_{};
  std::array<Write, ring_entries - 1> pieces_{};
  std::array<int, ring_entries> results_{};
};

}  // namespace modstore::internal
