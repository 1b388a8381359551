// Finding the nodes of a pool, and forging them.

export module modstore.test.damage:anatomy;

import modstore.std;
import modstore.recovery;
import :files;

export namespace modstore::test {

using internal::Ref;

/// A node as a test picks it out.
struct Place {
  Ref ref;
  internal::NodeKind kind;
  std::uint64_t size;
  std::size_t depth;
  std::vector<Text> keys;  ///< In a leaf.
};

/// A look inside a pool that is not damaged where it is looked at.
class Anatomy {
 public:
  explicit Anatomy(const Text& path) : pool_(path, {}), record_(*internal::ControlArea(pool_).newest()) {}

  [[nodiscard]] const internal::CommitRecord& record() const { return record_; }
  [[nodiscard]] std::uint64_t seed() const { return pool_.header().seed; }

  /// The nodes of a container, parents first. `name` is empty for those of the directory.
  [[nodiscard]] std::vector<Place> nodes(const Text& name, const Text& snapshot = "") const {
    const Ref root = snapshot.empty()
                         ? record_.roots.containers
                         : internal::Head(pool_.reader(), find(record_.roots.system, "s" + snapshot)).root();
    Collector collector;
    if (name.empty()) walk_directory(pool_.reader(), root, collector);
    if (!name.empty()) walk(pool_.reader(), find(root, name), collector);
    return std::move(collector.places);
  }

  /// The `index`-th node of `kind` in a container.
  [[nodiscard]] Place node(const Text& name, internal::NodeKind kind, std::size_t index = 0,
                           const Text& snapshot = "") const {
    for (Place& place : nodes(name, snapshot)) {
      if (place.kind == kind && index-- == 0) return std::move(place);
    }
    throw std::runtime_error("there is no such node in " + name);
  }

  /// Changes a node in the file, and gives it a valid checksum again.
  void forge(Ref ref, const std::function<void(internal::Node&)>& change) const {
    const auto& stored = *reinterpret_cast<const internal::Node*>(pool_.medium().base() + ref.offset());
    std::vector<std::uint64_t> copy(stored.units() * 8);
    std::memcpy(copy.data(), &stored, stored.size);
    auto& node = *reinterpret_cast<internal::Node*>(copy.data());
    change(node);
    node.checksum = checksum_of(node, ref.unit(), seed());
    overwrite(pool_.path(), ref.offset(), {reinterpret_cast<const char*>(&node), node.size});
  }

  /// As above, for both copies of the newest record.
  void forge(const std::function<void(internal::CommitRecord&)>& change) const {
    internal::CommitRecord record = record_;
    change(record);
    record.checksum = record.expected_checksum(seed());
    for (const std::size_t copy : {0, 1})
      overwrite(pool_.path(), internal::record_offset(copy, record.sequence), bytes_of(record));
  }

 private:
  struct Collector final : internal::Visitor {
    bool node(Ref ref, const internal::Node& node, std::size_t depth) override {
      if (node.kind() == internal::NodeKind::leaf) leaf = places.size();
      places.push_back({ref, node.kind(), node.size, depth, {}});
      return true;
    }
    void element(const Element& element) override { places[leaf].keys.emplace_back(element.key); }
    void damage(const Damage& damage) override { throw std::runtime_error(Text(damage.why)); }

    std::vector<test::Place> places;
    std::size_t leaf = 0;
  };

  [[nodiscard]] Ref find(Ref root, const Text& name) const {
    return internal::directory::find(pool_.reader(), root, name, pool_.reader().hash_key(name));
  }

  internal::Pool pool_;
  internal::CommitRecord record_;
};

}  // namespace modstore::test
