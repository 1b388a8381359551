// Copying one version into a new pool without gaps. A node is a header, links and a payload, so this knows no
// container.
//
// The copy keeps the source's seed, which the places of keys depend on. It is the one commit of its pool: every node is
// born in it, and it has a census, as after a clean close.

export module modstore.recovery:copy;

import modstore.std;
import modstore.containers;
import modstore.heap;
import :census;
import :creation;
import :digest;
import :locks;
import :pool;
import :root_choice;

namespace modstore::internal {

/// Lays nodes end to end in a file.
class NodeWriter {
 public:
  NodeWriter(File& file, std::uint64_t seed, Sequence birth) : file_(file), seed_(seed), birth_(birth) {}

  /// Writes `node` with `links` in place of its own.
  Ref append(const Node& node, std::span<const Ref> links) {
    const Extent extent{frontier_, node.units()};
    Node header{0, node.size, Node::pack(node.kind(), node.ref_count(), birth_)};
    if (extent.bytes() > buffer_size - buffered_) flush();
    const bool streamed = links.empty() && extent.bytes() > buffer_size;
    Node* copy = streamed ? nullptr : buffer(node, links);
    const std::uint64_t print = fingerprint(header, (streamed ? &node : copy) + 1, extent.first, seed_);
    header.checksum = static_cast<std::uint32_t>(print);
    if (streamed) {
      write(extent.offset(), std::as_bytes(std::span(&header, 1)));
      write(extent.offset() + sizeof header, std::as_bytes(std::span(node.payload(), node.payload_size())));
    } else {
      *copy = header;
    }
    digest_ += print;
    frontier_ = extent.end();
    return Ref::to_pool(extent, birth_);
  }

  void flush() {
    if (buffered_ != 0) write((frontier_ * unit_size) - buffered_, std::as_bytes(std::span(buffer_)).first(buffered_));
    buffered_ = 0;
  }

  [[nodiscard]] std::uint64_t frontier() const { return frontier_; }
  [[nodiscard]] std::uint64_t digest() const { return digest_; }

 private:
  /// Larger than any well-formed node that has links.
  static constexpr std::size_t buffer_size = std::size_t{256} << 10;

  Node* buffer(const Node& node, std::span<const Ref> links) {
    const std::size_t padded = node.units() * unit_size;
    std::byte* bytes = reinterpret_cast<std::byte*>(buffer_.data()) + buffered_;
    buffered_ += padded;
    std::memcpy(bytes, &node, node.size);
    std::memset(bytes + node.size, 0, padded - node.size);
    auto* copy = reinterpret_cast<Node*>(bytes);
    std::ranges::copy(links, copy->refs().begin());
    return copy;
  }

  void write(std::uint64_t offset, std::span<const std::byte> bytes) {
    file_.allocate(offset + bytes.size());
    const Write one{offset, bytes};
    file_.write({&one, 1}, false);
  }

  File& file_;
  std::uint64_t seed_;
  Sequence birth_;
  std::uint64_t frontier_ = first_node_unit;
  std::uint64_t digest_ = 0;
  std::vector<std::uint64_t> buffer_ = std::vector<std::uint64_t>(buffer_size / sizeof(std::uint64_t));
  std::size_t buffered_ = 0;
};

/// Copies children before their parents. It remembers only the path that it is on, and the nodes that are shared.
class GraphCopier {
 public:
  GraphCopier(const Reader& reader, RefMap<std::uint64_t>& shared, NodeWriter& writer)
      : reader_(reader), shared_(shared), writer_(writer) {}

  Ref copy(Ref root) {
    visit(root);
    while (!path_.empty()) {
      const Step step = path_.back();
      const std::span<const Ref> links = step.node->refs();
      if (const std::size_t done = copies_.size() - step.first_copy; done < links.size()) {
        visit(links[done]);
        continue;
      }
      const Ref copied = writer_.append(*step.node, std::span(copies_).subspan(step.first_copy));
      if (Shared* shared = moved_.find(step.ref)) shared->copy = copied;
      copies_.resize(step.first_copy);
      copies_.push_back(copied);
      path_.pop_back();
    }
    return std::exchange(copies_, {}).front();
  }

  /// The copies that have more than one link.
  [[nodiscard]] std::vector<std::pair<Ref, std::uint64_t>> shared_copies() const {
    std::vector<std::pair<Ref, std::uint64_t>> all;
    moved_.for_each([&](Ref, const Shared& shared) {
      if (shared.links > 1) all.emplace_back(shared.copy, shared.links);
    });
    return all;
  }

 private:
  struct Step {
    Ref ref;
    const Node* node;
    std::size_t first_copy;  ///< Where the copies of its links start.
  };
  struct Shared {
    Ref copy;  ///< Null while the node is on the path.
    std::uint64_t links = 0;
  };

  void visit(Ref ref) {
    if (!ref) return copies_.push_back({});
    if (shared_.find(ref) != nullptr) {
      Shared& shared = moved_[ref];
      if (++shared.links > 1) {
        if (!shared.copy) reader_.damaged(ref, "it leads back to itself");
        return copies_.push_back(shared.copy);
      }
    }
    // Checked again however often it has been read: the copy's new checksum would vouch for any damage since.
    if (const std::string_view flaw = reader_.flaw(ref); !flaw.empty()) reader_.damaged(ref, flaw);
    path_.push_back({ref, &reader_.load(ref), copies_.size()});
  }

  const Reader& reader_;
  RefMap<std::uint64_t>& shared_;
  NodeWriter& writer_;
  RefMap<Shared> moved_;
  std::vector<Step> path_;
  std::vector<Ref> copies_;
};

/// A file size for `used` bytes, with the room that erasing needs even when the disk is full.
std::uint64_t size_to_hold(std::uint64_t used) {
  const std::uint64_t room = std::clamp<std::uint64_t>(used / 15, 32 << 10, 2 << 20);
  return std::max(round_up(used + room, size_step), min_pool_size);
}

CommitRecord write_nodes(const Reader& reader, const Roots& roots, Sequence sequence, File& file) {
  Census source(reader);
  count_reachable(reader, std::array{roots.containers, roots.system}, source);
  std::uint64_t used_bytes = control_size;
  const std::uint64_t units = reader.medium().size() / unit_size;
  source.used.cover(units);
  source.used.for_each_run(true, 0, units, [&](Extent run) { used_bytes += run.bytes(); });
  file.allocate(used_bytes);  // A disk that is too small fails here, before the work.

  NodeWriter writer(file, reader.seed(), sequence);
  GraphCopier copier(reader, source.shared, writer);
  CommitRecord record{.sequence = sequence, .roots = {copier.copy(roots.containers), copier.copy(roots.system)}};

  Bitmap used(writer.frontier());
  used.set({first_node_unit, writer.frontier() - first_node_unit});
  Workspace workspace(reader);
  if (const Ref census = save_census(workspace, used, writer.frontier(), copier.shared_copies())) {
    record.census = writer.append(reader.load(census), {});
  }
  writer.flush();

  const std::uint64_t size = size_to_hold(writer.frontier() * unit_size);
  record.digest = writer.digest();
  record.frontier = writer.frontier();
  record.size_steps = static_cast<std::uint32_t>(size / size_step);
  record.ceiling_steps = ceiling_steps_for(size);
  return record;
}

/// Reads the copy as an opener would. The digest covers every node that the roots reach, and was summed from the
/// source.
void verify_copy(const Pool& copy, const CommitRecord& written) {
  const RootChoice choice = choose_root(copy, ControlArea(copy));
  if (choice.verdict != Verdict::sealed || choice.record.roots != written.roots ||
      digest_of(copy.reader(), choice.record) != written.digest ||
      (written.census && !find_census(copy.reader(), choice.record))) {
    fail(ErrorCode::io, copy.path(), "the copy reads back damaged, and was discarded; check the device");
  }
}

/// A durable, verified pool that holds `roots` as its version `sequence`. It has no name until its file is linked, in
/// the directory of `path`, and it holds the writer's lock. The caller keeps `roots` pinned. A damaged source throws.
export std::unique_ptr<Pool> copy_version(const Reader& reader, const Roots& roots, Sequence sequence, const PoolId& id,
                                          const std::string& path) {
  std::unique_ptr<File> file = current_system().create(path);
  file->lock(writer_lock, LockMode::exclusive);
  const CommitRecord record = write_nodes(reader, roots, sequence, *file);
  Header header{.id = id, .seed = reader.seed()};
  header.checksum = header.expected_checksum();
  write_control_area(*file, header, record);

  auto copy = std::make_unique<Pool>(LockedFile{std::move(file)}, path, PoolOptions{.medium = MediumChoice::file});
  verify_copy(*copy, record);
  return copy;
}

}  // namespace modstore::internal
