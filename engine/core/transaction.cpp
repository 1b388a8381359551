// A transaction's end, and its operations on whole containers.

module modstore;

import modstore.std;
import modstore.commit;
import :binding;
import :core;
import :draft;

namespace modstore {
namespace {

using internal::Demand;
using internal::Ref;
using internal::Roots;
using internal::Workspace;
namespace directory = internal::directory;

Ref find_container(const detail::Draft& draft, std::string_view name) {
  return directory::find(draft.reader(), draft.roots().containers, name, draft.reader().hash_key(name));
}

/// Links the container `from` under the name `to` as well.
void link_container(const detail::Core& core, detail::Draft& draft, std::string_view from, std::string_view to,
                    bool unlink_from) {
  const internal::Reader& reader = core.reader();
  detail::require_valid_name(reader, "container", to);
  const Ref head = find_container(draft, from);
  if (!head) detail::throw_no_container(reader, from);
  if (find_container(draft, to)) {
    core.fail(ErrorCode::already_exists, "there is already a container named " + internal::quote(to) +
                                             "; choose another name, or drop that one and lose its elements");
  }
  draft.change(Demand::adds, [&](Workspace& workspace, Roots& roots) {
    workspace.freeze();
    directory::put(workspace, roots.containers, to, reader.hash_key(to), head);
    if (unlink_from) directory::erase(workspace, roots.containers, from, reader.hash_key(from));
  });
}

}  // namespace

Transaction& Transaction::operator=(Transaction&& other) noexcept {
  if (this == &other) return *this;
  abort();
  core_ = std::move(other.core_);
  id_ = std::exchange(other.id_, 0);
  managed_ = other.managed_;
  return *this;
}

const std::shared_ptr<detail::Core>& Transaction::core() const {
  if (!core_) throw Error(ErrorCode::misuse, "a transaction was used after it had been moved from");
  return core_;
}

std::vector<ContainerInfo> Transaction::containers() const {
  return detail::list_containers(core()->pool().update_reader(), core_->draft(id_).roots().containers);
}

bool Transaction::drop(std::string_view name) {
  bool dropped = false;
  core()->draft(id_).change(Demand::only_removes, [&](Workspace& workspace, Roots& roots) {
    dropped = directory::erase(workspace, roots.containers, name, workspace.reader().hash_key(name));
  });
  return dropped;
}

void Transaction::rename(std::string_view from, std::string_view to) {
  detail::Draft& draft = core()->draft(id_);
  link_container(*core_, draft, from, to, true);
}

void Transaction::clone(std::string_view from, std::string_view to) {
  detail::Draft& draft = core()->draft(id_);
  link_container(*core_, draft, from, to, false);
}

Commit Transaction::commit() {
  if (managed_)
    core()->fail(ErrorCode::misuse, "commit was called inside engine.update, which commits when its function returns");
  if (id_ == 0) static_cast<void>(core()->draft(id_));  // Throws.
  id_ = 0;
  const internal::Ticket ticket = core_->submit();
  Commit commit(core_, ticket);
  core_->scheduler().start(ticket);
  return commit;
}

void Transaction::abort() noexcept {
  if (std::exchange(id_, 0) == 0) return;
  internal::Ticket ticket = core_->withdraw();
  if (managed_) aborted_on_ = std::move(ticket);
}

void Transaction::finish(bool keep) {
  internal::Scheduler& scheduler = core()->scheduler();
  if (keep && std::exchange(id_, 0) != 0) {
    core_->commit();
    return;
  }
  abort();
  scheduler.wait(std::static_pointer_cast<internal::Outcome>(aborted_on_));
}

}  // namespace modstore
