export module modstore:snapshot;

import modstore.std;
import :access;
import :container;
import :types;

export namespace modstore {

/// One durable version of every container in a pool. It never changes and never waits for a writer.
///
/// Copies share the version, and any number of threads may use one. It stays readable after its engine is closed.
/// While it, or a view or iterator taken from it, lives, the space of that version is not reused.
class Snapshot {
 public:
  /// The container as it is in this version. Throws `not_found` if it did not exist then.
  template <Handle H>
  [[nodiscard]] inline typename H::View operator[](const H& handle) const {
    return typename H::View(detail::Unwrap::access(handle).in_snapshot(pinned_));
  }

  /// The container called `name` as it is in this version, or nothing. Throws `wrong_type` if it is not an `H`.
  template <Handle H>
  [[nodiscard]] std::optional<typename H::View> find(std::string_view name, TypeNames types = H::type_names()) const {
    const detail::Access handle(core(), name, H::kind, std::move(types));
    if (!handle.exists_in(*pinned_)) return std::nullopt;
    return typename H::View(handle.in_snapshot(pinned_));
  }

  /// Sorted by name.
  [[nodiscard]] std::vector<ContainerInfo> containers() const;

  /// The number of the pool's newest commit when this was opened. It grows with every commit.
  [[nodiscard]] std::uint64_t version() const;

 private:
  friend class Engine;

  explicit Snapshot(std::shared_ptr<const detail::Pinned> pinned) : pinned_(std::move(pinned)) {}

  [[nodiscard]] const std::shared_ptr<detail::Core>& core() const;

  std::shared_ptr<const detail::Pinned> pinned_;
};

}  // namespace modstore
