// The real medium lies between two decorators. The one above sees what the engine writes, and the one below sees what
// the medium really flushes and fences.

module modstore.tracer;

import modstore.std;
import modstore.heap;
import modstore.links;
import :log;

namespace modstore::internal {
namespace {

/// What the two decorators share.
struct Traced {
  std::shared_ptr<File> file;
  std::unique_ptr<TraceLog> log;
  std::span<std::byte> mapping;
  bool fenced_by_sync = false;
};

class TracedFile final : public ForwardingFile {
 public:
  explicit TracedFile(std::shared_ptr<Traced> traced)
      : ForwardingFile(traced->file), traced_(std::move(traced)), file_(*traced_->file), log_(*traced_->log) {}

  void write(std::span<const Write> writes, bool then_sync) override {
    if (writes.size() == 1 && writes[0].offset >= notes_offset && writes[0].offset < notes_end)
      return file_.write(writes, then_sync);
    for (const Write& write : writes) note_changes(write);
    file_.write(writes, then_sync);
    for (const Write& write : writes) log_.add("flush", {write.offset, write.bytes.size(), 0});
    if (then_sync) note_sync();
  }
  void sync() override {
    file_.sync();
    note_sync();
  }
  void flush(std::span<const Lines> runs) override {
    file_.flush(runs);
    for (const Lines& run : runs) log_.add("flush", {run.start, run.end - run.start, thread_number()});
  }
  void drain() override {
    file_.drain();
    note_fence(thread_number());
  }
  std::span<std::byte> map(std::uint64_t length, bool writable) override {
    return traced_->mapping = file_.map(length, writable);
  }

 private:
  /// The file medium also sends the bytes between the ranges that it was given. Only units that change are writes.
  void note_changes(const Write& write) {
    const std::uint64_t end = write.offset + write.bytes.size();
    std::uint64_t run = write.offset;
    for (std::uint64_t at = write.offset; at < end;) {
      const std::uint64_t next = std::min(round_up(at + 1, unit_size), end);
      if (std::memcmp(&traced_->mapping[at], &write.bytes[at - write.offset], next - at) == 0) {
        if (run < at) log_.add("write", {run, at - run});
        run = next;
      }
      at = next;
    }
    if (run < end) log_.add("write", {run, end - run});
  }

  void note_sync() {
    if (traced_->fenced_by_sync) note_fence(0);
  }

  void note_fence(std::uint64_t thread) {
    log_.add("fence", {thread});
    log_.write_out();
  }

  std::shared_ptr<Traced> traced_;
  File& file_;
  TraceLog& log_;
};

class TracedMedium final : public Tracer {
 public:
  TracedMedium(const std::shared_ptr<Traced>& traced, std::unique_ptr<Medium> real, std::uint64_t seed)
      : Tracer(std::make_unique<TracedFile>(traced), real->path(), real->kind(), real->kind() != MediumKind::file),
        log_(*traced->log),
        real_(std::move(real)),
        seed_(seed) {}

  void start(const CommitRecord& record) override {
    move_to(record);
    log_.add("start", {record.sequence});
    recovering_ = false;
  }

  void start_recovery() override {
    log_.add("start", {0});
    recovering_ = true;
  }

  void allocated(Extent extent) override { log_.add("allocate", {extent.offset(), extent.bytes()}); }

  void grow(std::uint64_t new_size, bool for_small_commits) override {
    real_->grow(new_size, for_small_commits);
    mirror();
  }

  void cut(std::uint64_t new_size) override {
    real_->cut(new_size);
    mirror();
  }

  std::byte* stage(std::uint64_t offset, std::size_t length) override {
    std::byte* const memory = real_->stage(offset, length);
    log_.add("write", {offset, length});
    return memory;
  }

  void write(std::uint64_t offset, std::span<const std::byte> bytes) override {
    const bool same = offset + bytes.size() <= size() && std::memcmp(base() + offset, bytes.data(), bytes.size()) == 0;
    log_.add(same ? "rewrite" : "write", {offset, bytes.size()});
    real_->write(offset, bytes);
  }

  void publish() override {
    real_->publish();
    mirror();
  }

  void discard_staged() override { real_->discard_staged(); }
  void start_fence() override { real_->start_fence(); }

  void fence() override {
    real_->fence();
    mirror();
  }

  void store_word(std::uint64_t offset, std::uint64_t word) override {
    if (offset == root_word_offset && !recovering_ && word != root_word_for(version_.sequence, seed_))
      note_commit(word);
    log_.add("write", {offset, sizeof word});
    real_->store_word(offset, word);
    mirror();
    log_.write_out();
  }

 private:
  struct Reached {
    std::uint64_t links = 0;
    std::uint64_t bytes = 0;  ///< 0 for a damaged node.
  };

  void flush_lines(std::uint64_t offset, std::size_t length) override {
    log_.add("write", {offset, length});
    real_->flush(real_->base() + offset, length);
  }

  void mirror() {
    if (size() != real_->size()) refresh_size();
    ordering_points_.store(real_->ordering_points(), std::memory_order_relaxed);
    bytes_written_.store(real_->bytes_written(), std::memory_order_relaxed);
  }

  void note_commit(std::uint64_t root_word) {
    const Sequence sequence = sealed_by(root_word, version_.sequence, seed_).value_or(0);
    log_.add("commit", {sequence});
    CommitRecord record;
    std::memcpy(&record, base() + record_offset(0, sequence), sizeof record);
    if (record.sequence == sequence && record.intact(seed_)) move_to(record);
  }

  void move_to(const CommitRecord& record) {
    walk_links(record.links(), [&](Ref ref) { return link(ref); });
    walk_links(version_.links(), [&](Ref ref) { return unlink(ref); });
    version_ = record;
  }

  // These two count a link more or less, and return the node's own links if that was its first or its last.
  LinkSpan link(Ref ref) {
    const Node* node = reached_[ref].links++ == 0 ? intact(ref) : nullptr;
    if (node == nullptr) return {};
    log_.add("keep", {ref.offset(), reached_[ref].bytes = node->units() * unit_size});
    return node->refs();
  }

  LinkSpan unlink(Ref ref) {
    Reached* const reached = reached_.find(ref);
    if (reached == nullptr || --reached->links != 0) return {};
    const std::uint64_t bytes = reached->bytes;
    reached_.erase(ref);
    if (bytes == 0) return {};
    log_.add("free", {ref.offset(), bytes});
    const Node* node = intact(ref);
    return node != nullptr ? node->refs() : LinkSpan{};
  }

  [[nodiscard]] const Node* intact(Ref ref) const {
    if (ref.is_shadow() || ref.unit() < first_node_unit || ref.offset() + sizeof(Node) > size()) return nullptr;
    const Node& node = *reinterpret_cast<const Node*>(base() + ref.offset());
    const bool fits = node.size >= Node::size_for(node.ref_count(), 0) && node.size <= size() - ref.offset();
    return fits && ref.stamped(node.birth()) && node.checksum == checksum_of(node, ref.unit(), seed_) ? &node : nullptr;
  }

  TraceLog& log_;
  std::unique_ptr<Medium> real_;
  std::uint64_t seed_;
  bool recovering_ = true;
  CommitRecord version_;
  RefMap<Reached> reached_;
};

}  // namespace

std::string requested_trace() { return trace_variable(); }

std::unique_ptr<Tracer> open_traced_medium(std::unique_ptr<File> file, const std::string& path,
                                           const MediumOptions& options, std::uint64_t seed, const std::string& trace) {
  const auto traced = std::make_shared<Traced>();
  traced->file = std::move(file);
  traced->log = std::make_unique<TraceLog>(trace, trace_magic, path);
  std::unique_ptr<Medium> real = open_medium(std::make_unique<TracedFile>(traced), path, options);
  traced->fenced_by_sync = real->kind() == MediumKind::file;
  return std::make_unique<TracedMedium>(traced, std::move(real), seed);
}

}  // namespace modstore::internal
