// Records what a writer does to a pool, for modstore.trace_check to judge. An untraced pool has no tracer at all.
//
// A trace is text. Every event starts with a newline and ends with a semicolon, so one that a kill cut short is known
// for what it is and harms no other. Any number of pools and processes may append to one file.
//
//   modstore-trace-1 POOL PATH      a pool was opened; POOL is the number that its events start with
//   POOL start VERSION              recovery is over, or others have committed up to there; 0 when recovery begins
//   again POOL allocate OFFSET SIZE       the allocator handed the range out POOL write OFFSET SIZE POOL rewrite OFFSET
//   SIZE        a write of the bytes that were there already POOL flush OFFSET SIZE THREAD   cache lines were flushed;
//   on a file, the range was handed to the kernel POOL fence THREAD               on a file a sync, which serves all
//   threads: there THREAD is always 0 POOL commit VERSION             the root word is about to be set POOL keep OFFSET
//   SIZE           this version reaches a node that the one before did not POOL free OFFSET SIZE           the reverse
//   POOL close

export module modstore.tracer;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

inline constexpr std::string_view trace_magic = "modstore-trace-1";

/// A medium that passes every call on to a real one. It finds `keep` and `free` by walking the versions itself, so
/// they do not repeat a mistake of the engine's own accounts.
class Tracer : public Medium {
 public:
  /// Says that a writer that takes turns recovers the pool again.
  virtual void start_recovery() = 0;
  /// Says that the pool stands at `record`. Walks all that it can reach, and the version before did not.
  virtual void start(const CommitRecord& record) = 0;
  /// Notes that a node has just been given `extent`.
  virtual void allocated(Extent extent) = 0;

 protected:
  using Medium::Medium;
};

/// The value of MODSTORE_TRACE. Empty if it is unset, or if the program runs with privileges that its user lacks.
[[nodiscard]] std::string requested_trace();

/// As `open_medium`, appending to the file `trace`. Throws if that cannot be opened or holds anything but a trace.
/// If it cannot be written later on, the trace ends there and the pool goes on.
[[nodiscard]] std::unique_ptr<Tracer> open_traced_medium(std::unique_ptr<File> file, const std::string& path,
                                                         const MediumOptions& options, std::uint64_t seed,
                                                         const std::string& trace);

}  // namespace modstore::internal
