// Reaching containers, and their operations on bytes.

module modstore;

import modstore.std;
import modstore.commit;
import :binding;
import :core;
import :dispatch;
import :draft;

namespace modstore::detail {
namespace {

using internal::Demand;
using internal::Workspace;
namespace keyed = internal::keyed;
namespace sequence = internal::sequence;

[[noreturn]] void throw_too_large(const Core& core, std::string_view what, std::size_t size, std::size_t limit) {
  core.fail(ErrorCode::too_large, "a " + std::string(what) + " of " + std::to_string(size) +
                                      " bytes is past the limit of " + std::to_string(limit));
}

inline void require_fit(const Access& access, std::string_view key, std::string_view value) {
  if (key.size() > max_key_size) [[unlikely]]
    throw_too_large(Dispatch::core(access), "key", key.size(), max_key_size);
  if (value.size() > max_value_size) [[unlikely]]
    throw_too_large(Dispatch::core(access), "value", value.size(), max_value_size);
}

inline void require_index(const Reader& reader, const Head& head, std::uint64_t index) {
  if (index < head.size()) [[likely]]
    return;
  internal::fail(ErrorCode::out_of_range, reader.path(),
                 "index " + std::to_string(index) + " is out of range for a vector of " + std::to_string(head.size()) +
                     " elements");
}

/// False if the sequence is empty.
inline bool send_end(const Reader& reader, const Head& head, Access::End end, Sink sink) {
  if (head.size() == 0) return false;
  sink.receive(sink.target, sequence::at(reader, head, end == Access::End::front ? 0 : head.size() - 1));
  return true;
}

[[noreturn]] void throw_foreign(const Binding& binding) {
  binding.core->fail(
      ErrorCode::misuse,
      "the handle to " + quote(binding.name) +
          " was used with another engine, or its transaction or snapshot; get a handle from that engine");
}

}  // namespace

Access::Access(std::shared_ptr<Core> core, std::string_view name, Kind kind, TypeNames types) {
  const Reader& reader = core->reader();
  require_valid_name(reader, "container", name);
  const bool has_key = kind == Kind::map || kind == Kind::ordered_map || kind == Kind::set;
  if (has_key) require_valid_name(reader, "key type", types.key);
  if (kind != Kind::set) require_valid_name(reader, "value type", types.value);
  if ((!has_key && !types.key.empty()) || (kind == Kind::set && !types.value.empty())) {
    core->fail(ErrorCode::invalid_argument, "a set has no value type, and a stack, queue or vector has no key type");
  }
  binding_ = std::make_shared<const Binding>(Binding{std::move(core), std::string(name), reader.hash_key(name),
                                                     static_cast<ContainerKind>(kind), std::move(types)});
}

const std::string& Access::name() const { return binding_->name; }

void Access::require_of(const Core& core) const {
  if (&core != binding_->core.get()) throw_foreign(*binding_);
}

Access Access::in_transaction(const Core* core, std::uint64_t transaction) const {
  if (core != binding_->core.get() && transaction != 0) [[unlikely]]
    throw_foreign(*binding_);
  static_cast<void>(binding_->core->draft(transaction));
  Access shadow;
  shadow.binding_ = binding_;
  shadow.transaction_ = transaction;
  return shadow;
}

Access Access::in_snapshot(const std::shared_ptr<const Pinned>& snapshot) const {
  if (snapshot->core != binding_->core) [[unlikely]]
    throw_foreign(*binding_);
  Access view;
  view.head_ = binding_->locate(snapshot->core->reader(), snapshot->containers).bits();
  view.snapshot_ = snapshot;
  return view;
}

bool Access::exists_in(const Pinned& snapshot) const {
  return static_cast<bool>(binding_->find(snapshot.core->reader(), snapshot.containers));
}

bool Access::exists() const {
  Core& core = *binding_->core;
  if (transaction_ != 0)
    return static_cast<bool>(binding_->find(core.pool().update_reader(), core.draft(transaction_).roots().containers));
  core.require_outside_transaction();
  const Pin pin(core);
  return static_cast<bool>(binding_->find(core.reader(), pin.version().roots.containers));
}

bool Access::create() const {
  if (exists()) return false;
  const Binding& binding = *binding_;
  if (transaction_ == 0) {
    bool created = false;
    binding.core->update([&](std::uint64_t id) { created = in_transaction(binding.core.get(), id).create(); });
    return created;
  }
  binding.core->draft(transaction_).change(Demand::adds, [&](Workspace& workspace, internal::Roots& roots) {
    const Ref head = internal::make_head(workspace, binding.kind, binding.types.key, binding.types.value);
    internal::directory::put(workspace, roots.containers, binding.name, binding.hash, head);
  });
  return true;
}

Access Access::fork() const {
  const Target target = Dispatch::target(*this);
  Access fork = *this;
  fork.fork_ = target.draft().fork(binding_->core, target.head(), false);
  return fork;
}

void Access::assign(const Access& version) const {
  if (version.binding_->core != binding_->core) throw_foreign(*version.binding_);
  const Target target = Dispatch::target(*this);
  const Ref source = Dispatch::target(version).head();
  binding_->require_type(target.reader(), Head(target.reader(), source));
  target.change(Demand::adds, [&](Workspace& workspace, Ref& head) {
    workspace.freeze();
    head = source;
  });
}

std::uint64_t Access::size() const {
  return Dispatch::read(*this, [](const Reader&, const Head& head) { return head.size(); });
}

void Access::clear() const {
  Dispatch::write(*this, [](const Target& target) { target.change(Demand::only_removes, internal::clear); });
}

bool Access::find(std::string_view key, const Sink* value) const {
  return Dispatch::read(*this, [&](const Reader& reader, const Head& head) {
    const std::optional<std::string_view> found = keyed::find(reader, head, key);
    if (found && value != nullptr) value->receive(value->target, *found);
    return found.has_value();
  });
}

bool Access::put(std::string_view key, std::string_view value, bool overwrite) const {
  require_fit(*this, key, value);
  bool added = false;
  Dispatch::write(*this, [&](const Target& target) {
    target.change(Demand::adds,
                  [&](Workspace& workspace, Ref& head) { added = keyed::put(workspace, head, key, value, overwrite); });
  });
  return added;
}

bool Access::erase(std::string_view key) const {
  bool erased = false;
  Dispatch::write(*this, [&](const Target& target) {
    target.change(Demand::only_removes,
                  [&](Workspace& workspace, Ref& head) { erased = keyed::erase(workspace, head, key); });
  });
  return erased;
}

std::uint64_t Access::erase_range(std::string_view from, std::optional<std::string_view> to) const {
  std::uint64_t erased = 0;
  Dispatch::write(*this, [&](const Target& target) {
    if (to && *to <= from) return;
    target.change(Demand::only_removes,
                  [&](Workspace& workspace, Ref& head) { erased = keyed::erase_range(workspace, head, from, to); });
  });
  return erased;
}

void Access::at(std::uint64_t index, Sink value) const {
  Dispatch::read(*this, [&](const Reader& reader, const Head& head) {
    require_index(reader, head, index);
    value.receive(value.target, sequence::at(reader, head, index));
  });
}

void Access::peek(End end, Sink value) const {
  Dispatch::read(*this, [&](const Reader& reader, const Head& head) { send_end(reader, head, end, value); });
}

void Access::pop(End end, Sink value) const {
  Dispatch::write(*this, [&](const Target& target) {
    if (!send_end(target.reader(), Head(target.reader(), target.head()), end, value)) return;
    target.change(Demand::only_removes, end == End::front ? sequence::pop_front : sequence::pop_back);
  });
}

void Access::push(std::string_view value) const {
  require_fit(*this, {}, value);
  Dispatch::write(*this, [&](const Target& target) {
    target.change(Demand::adds, [&](Workspace& workspace, Ref& head) { sequence::push_back(workspace, head, value); });
  });
}

void Access::set(std::uint64_t index, std::string_view value) const {
  require_fit(*this, {}, value);
  Dispatch::write(*this, [&](const Target& target) {
    require_index(target.reader(), Head(target.reader(), target.head()), index);
    target.change(Demand::adds, [&](Workspace& workspace, Ref& head) { sequence::set(workspace, head, index, value); });
  });
}

void Access::swap(std::uint64_t first, std::uint64_t second) const {
  Dispatch::write(*this, [&](const Target& target) {
    require_index(target.reader(), Head(target.reader(), target.head()), first > second ? first : second);
    target.change(Demand::adds,
                  [&](Workspace& workspace, Ref& head) { sequence::swap(workspace, head, first, second); });
  });
}

}  // namespace modstore::detail
