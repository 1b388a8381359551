// Reading snapshots, named or not.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore {
  std::vector<ContainerInfo> Snapshot::containers() const {
    return detail::list_containers(core()->reader(), pinned_->containers);
  }

  std::uint64_t Snapshot::version() const { return pinned_->pin.version().sequence; }

  Snapshot Engine::snapshot() const { return Snapshot(std::make_shared<const detail::Pinned>(core())); }

  Snapshot Engine::snapshot(std::string_view name) const {
    auto pinned = std::make_shared<detail::Pinned>(core());
    pinned->containers = detail::containers_of_snapshot(core_->reader(), pinned->pin.version().roots, name);
    return Snapshot(std::move(pinned));
  }

  std::vector<SnapshotInfo> Engine::snapshots() const {
    const detail::Pin pin(*core());
    std::vector<SnapshotInfo> snapshots;
    for (const auto& [name, head] : internal::directory::list(core_->reader(), pin.version().roots.system)) {
      if (!name.starts_with(internal::snapshot_prefix)) continue;
      const std::chrono::seconds created(internal::Head(core_->reader(), head).first());
      snapshots.push_back(
          {std::string(name.substr(internal::snapshot_prefix.size())), std::chrono::sys_seconds(created)});
    }
    return snapshots;
  }

  const std::shared_ptr<detail::Core>& Snapshot::core() const { return pinned_->core; }

}  // namespace modstore
