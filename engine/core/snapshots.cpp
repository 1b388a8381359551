// Snapshots, named or not. A named one is an entry in the system directory that links to a directory of containers.

module modstore;

import modstore.std;
import modstore.commit;
import :binding;
import :core;
import :draft;

namespace modstore {
namespace {

using internal::ContainerKind;
using internal::Demand;
using internal::Head;
using internal::Reader;
using internal::Ref;
using internal::Roots;
using internal::Workspace;
namespace directory = internal::directory;

/// The place of one named snapshot in the system directory.
class Entry {
 public:
  Entry(const Reader& reader, std::string_view name)
      : reader_(reader),
        name_(name),
        key_(std::string(internal::snapshot_prefix).append(name)),
        hash_(reader.hash_key(key_)) {}

  [[nodiscard]] bool exists_in(const Roots& roots) const {
    return static_cast<bool>(directory::find(reader_, roots.system, key_, hash_));
  }

  /// The snapshot's directory of containers. Throws `not_found`.
  [[nodiscard]] Ref containers_in(const Roots& roots) const {
    const Ref found = directory::find(reader_, roots.system, key_, hash_);
    if (!found)
      internal::fail(ErrorCode::not_found, reader_.path(), "there is no snapshot named " + internal::quote(name_));
    const Head head(reader_, found);
    if (head.kind() != ContainerKind::snapshot) reader_.damaged(found, "it is not a snapshot");
    return head.root();
  }

  void put(Workspace& workspace, Roots& roots, Ref head) const {
    directory::put(workspace, roots.system, key_, hash_, head);
  }
  void erase(Workspace& workspace, Roots& roots) const { directory::erase(workspace, roots.system, key_, hash_); }

 private:
  const Reader& reader_;
  std::string_view name_;
  std::string key_;
  std::uint64_t hash_;
};

}  // namespace

std::vector<ContainerInfo> Snapshot::containers() const {
  return detail::list_containers(core()->reader(), pinned_->containers);
}

std::uint64_t Snapshot::version() const { return pinned_->pin.version().sequence; }

const std::shared_ptr<detail::Core>& Snapshot::core() const { return pinned_->core; }

Snapshot Engine::snapshot() const { return Snapshot(std::make_shared<const detail::Pinned>(core())); }

Snapshot Engine::snapshot(std::string_view name) const {
  auto pinned = std::make_shared<detail::Pinned>(core());
  pinned->containers = Entry(core_->reader(), name).containers_in(pinned->pin.version().roots);
  return Snapshot(std::move(pinned));
}

std::vector<SnapshotInfo> Engine::snapshots() const {
  const detail::Pin pin(*core());
  std::vector<SnapshotInfo> snapshots;
  for (const directory::Entry& entry : directory::list(core_->reader(), pin.version().roots.system)) {
    if (!entry.name.starts_with(internal::snapshot_prefix)) continue;
    const std::chrono::seconds created(Head(core_->reader(), entry.head).first());
    snapshots.push_back(
        {std::string(entry.name.substr(internal::snapshot_prefix.size())), std::chrono::sys_seconds(created)});
  }
  return snapshots;
}

void Transaction::create_snapshot(std::string_view name) {
  detail::Draft& draft = core()->draft(id_);
  detail::require_valid_name(core_->reader(), "snapshot", name);
  const Entry entry(draft.reader(), name);
  if (entry.exists_in(draft.roots())) {
    core_->fail(ErrorCode::already_exists, "there is already a snapshot named " + internal::quote(name) +
                                               "; choose another name, or drop that one and lose what only it keeps");
  }
  const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()).time_since_epoch();
  draft.change(Demand::adds, [&](Workspace& workspace, Roots& roots) {
    workspace.freeze();
    entry.put(workspace, roots,
              internal::make_system_head(workspace, ContainerKind::snapshot, roots.containers, {}, 0, now.count()));
  });
}

void Transaction::restore_snapshot(std::string_view name) {
  detail::Draft& draft = core()->draft(id_);
  const Ref containers = Entry(draft.reader(), name).containers_in(draft.roots());
  draft.change(Demand::only_removes, [&](Workspace&, Roots& roots) { roots.containers = containers; });
}

void Transaction::drop_snapshot(std::string_view name) {
  detail::Draft& draft = core()->draft(id_);
  const Entry entry(draft.reader(), name);
  static_cast<void>(entry.containers_in(draft.roots()));
  draft.change(Demand::only_drops_snapshots,
               [&](Workspace& workspace, Roots& roots) { entry.erase(workspace, roots); });
}

}  // namespace modstore
