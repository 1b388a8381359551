// Writes and syncs to one file: through io_uring where that is allowed, else with pwritev and fdatasync.
//
// Any but the smallest commit is one submission, a chain of writes with the sync as its last link. The kernel starts a
// link only once the one before it has completed in full, and cancels the rest otherwise. Plain calls finish what a
// chain leaves undone. Nothing is in flight between calls, so the calling thread may change, or exit.
module;
#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>

module modstore.medium:writer;

import modstore.std;
import modstore.error;
import :posix;
import :ring;
import :system;

namespace modstore::internal {

constinit DescriptorQuota ring_file_quota;

class Writer {
 public:
  /// `file` and `path` must outlive the writer.
  Writer(const Descriptor& file, std::string_view path, bool use_ring)
      : file_(file), path_(path), use_ring_(use_ring) {}
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer() {
    if (ring_file_) ring_file_quota.give_back();
  }

  void write(std::span<const Write> writes, bool then_sync) {
    std::array<Write, Ring::entries - 1> pieces{};
    std::size_t count = 0;
    for (Write rest : writes) {
      while (!rest.bytes.empty()) {
        if (count == pieces.size()) {
          run(pieces, false);
          count = 0;
        }
        const std::size_t size = std::min<std::size_t>(rest.bytes.size(), piece_size - (rest.offset % piece_size));
        pieces[count++] = {rest.offset, rest.bytes.first(size)};
        rest = after(rest, size);
      }
    }
    run(std::span(pieces).first(count), then_sync);
  }

  void sync() {
    if (uninterrupted([&] { return ::fdatasync(file_.get()); }) != 0) fail_with(errno, path_, "sync");
    ring_file_sees_all_errors_ = static_cast<bool>(ring_file_);
  }

 private:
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
    std::array<int, Ring::entries> results{};
    results.fill(-ECANCELED);
    if (pieces.size() + (then_sync ? 1 : 0) >= shortest_chain) {
      if (Ring* ring = find_ring(then_sync)) {
        ring->run_chain(ring_file_.get(), pieces, then_sync && ring_file_sees_all_errors_, results);
      }
    }

    bool chain_is_whole = true;
    for (std::size_t i = 0; i < pieces.size(); ++i) {
      if (results[i] < 0 && !was_not_attempted(results[i])) fail_with(-results[i], path_, "write");
      const Write rest = after(pieces[i], std::max(results[i], 0));
      chain_is_whole = chain_is_whole && rest.bytes.empty();
      write_plainly(rest);
    }
    if (!then_sync) return;
    // The kernel reports lost writes once, so a sync that failed is never tried again.
    const int result = results[pieces.size()];
    try {
      if (result < 0 && !was_not_attempted(result)) fail_with(-result, path_, "sync");
      if (result < 0 || !chain_is_whole) sync();
    } catch (const Error& error) {
      throw Error(ErrorCode::io, error.what());  // Earlier writes may be lost, which `no_space` would deny.
    }
  }

  void write_plainly(Write rest) {
    while (!rest.bytes.empty()) {
      const iovec vector{const_cast<std::byte*>(rest.bytes.data()), rest.bytes.size()};
      const ssize_t done =
          uninterrupted([&] { return ::pwritev(file_.get(), &vector, 1, static_cast<off_t>(rest.offset)); });
      if (done <= 0) fail_with(done == 0 ? EIO : errno, path_, "write");
      rest = after(rest, done);
    }
  }

  /// The ring to write through, with `ring_file_` open; or null. Only a commit opens that descriptor, so a pool does
  /// not come to hold it just by being filled with zeros.
  Ring* find_ring(bool is_commit) {
    if (ring_file_) return Ring::of_this_thread();
    if (!use_ring_ || !is_commit) return nullptr;
    Ring* ring = Ring::of_this_thread();
    if (ring == nullptr) return nullptr;
    if (!ring_file_quota.try_take()) return nullptr;
    ring_file_ = file_.reopen(O_WRONLY);
    if (ring_file_) return ring;
    ring_file_quota.give_back();
    use_ring_ = false;
    return nullptr;
  }

  const Descriptor& file_;
  std::string_view path_;
  /// The file opened a second time, or empty until a commit goes through a ring. The ring of a killed process keeps its
  /// file open for a moment after the process is gone, so that must not be the one with the locks.
  Descriptor ring_file_;
  bool use_ring_;
  /// A sync can miss writes that were lost before its descriptor was opened. So syncs go through `file_` until one has
  /// done so since `ring_file_` was opened.
  bool ring_file_sees_all_errors_ = false;
};

}  // namespace modstore::internal
