// Containers as bytes: reaching them, reading them, and turning each update into an operation.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore {
  using detail::Operation;
  using detail::Verb;

  namespace {

  constexpr unsigned bit_of(Kind kind) { return 1U << static_cast<unsigned>(kind); }

  // The kinds that a call applies to.
  constexpr unsigned maps = bit_of(Kind::map) | bit_of(Kind::ordered_map);
  constexpr unsigned keyed = maps | bit_of(Kind::set);
  constexpr unsigned sequences = bit_of(Kind::stack) | bit_of(Kind::queue) | bit_of(Kind::vector);
  constexpr unsigned any_kind = keyed | sequences;

  [[noreturn, gnu::cold]] void throw_inapplicable(const detail::Binding& binding, const char* call) {
    binding.core->fail(ErrorCode::wrong_type, std::string(call) + " does not apply to " +
                                                  internal::quote(binding.name) + ", which is of type " +
                                                  binding.describe());
  }

  }  // namespace

  RawContainer::RawContainer(std::shared_ptr<detail::Core> core, std::string_view name, Kind kind, TypeNames types) {
    const internal::Reader& reader = core->reader();
    const internal::KindTraits* traits = internal::traits_of(static_cast<internal::ContainerKind>(kind));
    if (traits == nullptr || traits->structure == nullptr)
      core->fail(ErrorCode::invalid_argument, "no such kind of container");
    detail::require_valid_name(reader, "container", name);
    if (traits->has_keys) detail::require_valid_name(reader, "key type", types.key);
    if (traits->has_values) detail::require_valid_name(reader, "value type", types.value);
    if (traits->has_keys == types.key.empty() || traits->has_values == types.value.empty()) {
      core->fail(ErrorCode::invalid_argument, "a set has no value type, and a stack, queue or vector has no key type");
    }
    binding_ = std::make_shared<const detail::Binding>(
        detail::Binding{std::move(core), std::string(name), reader.hash_key(name), traits->kind, std::move(types)});
  }

  RawContainer::RawContainer(const RawContainer& other, const detail::Core* core) : binding_(other.binding_) {
    if (core == binding_->core.get()) [[likely]]
      return;
    binding_->core->fail(
        ErrorCode::misuse,
        "the handle to " + internal::quote(name()) +
            " was used with another engine, or its transaction or snapshot; get a handle from that engine");
  }

  RawContainer Engine::raw(std::string_view name, Kind kind, TypeNames types) const {
    return {core(), name, kind, std::move(types)};
  }

  std::optional<RawContainer> Engine::find_raw(std::string_view name) const {
    core()->require_outside_transaction();
    const detail::Pin pin(*core_);
    const auto found = detail::find_container(core_->reader(), pin.version().roots.containers, name);
    return found ? std::optional(raw(name, found->kind, found->types)) : std::nullopt;
  }

  RawContainer Transaction::operator[](const RawContainer& handle) const {
    RawContainer shadow(handle, id_ != 0 ? core_.get() : handle.binding_->core.get());
    static_cast<void>(shadow.binding_->core->draft(id_));
    shadow.transaction_ = id_;
    return shadow;
  }

  RawContainer Transaction::raw(std::string_view name, Kind kind, TypeNames types) const {
    return (*this)[RawContainer(core(), name, kind, std::move(types))];
  }

  std::optional<RawContainer> Transaction::find_raw(std::string_view name) const {
    const detail::Draft& draft = core()->draft(id_);
    const auto found = detail::find_container(draft.reader(), draft.roots().containers, name);
    return found ? std::optional(raw(name, found->kind, found->types)) : std::nullopt;
  }

  RawContainer Snapshot::operator[](const RawContainer& handle) const {
    RawContainer view(handle, core().get());
    view.head_ = view.binding_->locate(core()->reader(), pinned_->containers).ref().bits();
    view.snapshot_ = pinned_;
    return view;
  }

  std::optional<RawContainer> Snapshot::find_raw(std::string_view name, Kind kind, TypeNames types) const {
    const RawContainer handle(core(), name, kind, std::move(types));
    return handle.binding_->find(core()->reader(), pinned_->containers) ? std::optional((*this)[handle]) : std::nullopt;
  }

  std::optional<RawContainer> Snapshot::find_raw(std::string_view name) const {
    const auto found = detail::find_container(core()->reader(), pinned_->containers, name);
    return found ? find_raw(name, found->kind, found->types) : std::nullopt;
  }

  const std::string& RawContainer::name() const { return binding_->name; }
  Kind RawContainer::kind() const { return static_cast<Kind>(binding_->kind); }
  const TypeNames& RawContainer::types() const { return binding_->types; }

  inline void RawContainer::require(unsigned kinds, const char* call) const {
    if ((kinds & bit_of(kind())) == 0) [[unlikely]]
      throw_inapplicable(*binding_, call);
  }

  // --- Reads ---

  bool RawContainer::exists() const {
    detail::Core& core = *binding_->core;
    if (snapshot_) return true;
    if (transaction_ != 0) {
      const detail::Draft& draft = core.draft(transaction_);
      return static_cast<bool>(binding_->find(draft.reader(), draft.roots().containers));
    }
    core.require_outside_transaction();
    const detail::Pin pin(core);
    return static_cast<bool>(binding_->find(core.reader(), pin.version().roots.containers));
  }

  std::uint64_t RawContainer::size() const { return Reading(*this).head().size(); }

  bool RawContainer::contains(std::string_view key) const {
    require(keyed, "contains");
    return internal::Tuned<Reading::look_up>::call(*this, key, nullptr);
  }

  bool RawContainer::get(std::string_view key, RawReceiver receive) const {
    require(maps, "get");
    return internal::Tuned<Reading::look_up>::call(*this, key, &receive);
  }

  bool RawContainer::peek(RawReceiver receive) const {
    require(sequences, "peek");
    const Reading reading(*this);
    const internal::Head head = reading.head();
    if (head.size() == 0) return false;
    receive(detail::next_out(reading.reader(), head));
    return true;
  }

  void RawContainer::at(std::uint64_t index, RawReceiver receive) const {
    require(bit_of(Kind::vector), "at");
    const Reading reading(*this);
    const internal::Head head = reading.head();
    detail::require_index(reading.reader(), head, index);
    receive(internal::sequence::at(reading.reader(), head, index));
  }

  // --- Updates ---

  [[gnu::always_inline]] inline std::uint64_t RawContainer::update(unsigned kinds, const char* call,
                                                                   Operation&& operation) const {
    require(kinds, call);
    detail::Core& core = *binding_->core;
    operation.container = binding_.get();
    operation.fork = fork_.get();
    if (transaction_ != 0) return core.draft(transaction_).apply(operation);
    if (snapshot_) [[unlikely]]
      core.fail(ErrorCode::read_only, "a snapshot never changes; update the container of a pool or a transaction");
    return core.apply_alone(operation);
  }

  bool RawContainer::create() const { return !exists() && update(any_kind, "create", {Verb::create}) != 0; }

  void RawContainer::clear() const { update(any_kind, "clear", {Verb::clear}); }

  bool RawContainer::put(std::string_view key, std::string_view value) const {
    return update(maps, "put", {Verb::put, key, value}) != 0;
  }

  bool RawContainer::insert(std::string_view key, std::string_view value) const {
    return update(maps, "insert", {Verb::insert, key, value}) != 0;
  }

  bool RawContainer::add(std::string_view key) const {
    return update(bit_of(Kind::set), "add", {Verb::insert, key}) != 0;
  }

  bool RawContainer::erase(std::string_view key) const { return update(keyed, "erase", {Verb::erase, key}) != 0; }

  std::uint64_t RawContainer::erase_range(std::string_view from, std::optional<std::string_view> to) const {
    return update(bit_of(Kind::ordered_map), "erase_range",
                  to ? Operation{Verb::erase_range, from, *to} : Operation{Verb::erase_from, from});
  }

  void RawContainer::push(std::string_view value) const {
    update(sequences, "push", {.verb = Verb::push, .value = value});
  }

  bool RawContainer::pop(RawReceiver receive) const {
    return update(sequences, "pop", {.verb = Verb::pop, .receive = &receive}) != 0;
  }

  void RawContainer::set(std::uint64_t index, std::string_view value) const {
    update(bit_of(Kind::vector), "set", {.verb = Verb::set, .value = value, .index = index});
  }

  void RawContainer::swap(std::uint64_t first, std::uint64_t second) const {
    update(bit_of(Kind::vector), "swap", {.verb = Verb::swap, .index = first, .other_index = second});
  }

  RawContainer RawContainer::fork() const {
    if (transaction_ == 0) binding_->core->fail(ErrorCode::misuse, "only a transaction's shadow can be forked");
    RawContainer fork = *this;
    fork.fork_ = binding_->core->draft(transaction_).fork(Reading(*this).head().ref(), false);
    return fork;
  }

  void RawContainer::assign(const RawContainer& version) const {
    static_cast<void>(RawContainer(version, binding_->core.get()));
    if (transaction_ == 0 || version.transaction_ == 0) {
      binding_->core->fail(ErrorCode::misuse, "only a transaction's shadows and forks can be assigned to each other");
    }
    update(any_kind, "assign", {.verb = Verb::assign, .source = Reading(version).head().ref()});
  }

}  // namespace modstore
