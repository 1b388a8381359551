// The workloads' interface over modstore's public API.

#include <coroutine>
#include <vector>

#include "pmem/live_bytes.hpp"
#include "pmem/store.hpp"

import modstore;

namespace bench {
namespace {

struct Session {
  modstore::Engine engine;
  modstore::Transaction* transaction = nullptr;
};

template <class Interface, class Handle>
class Adapter : public Interface {
 public:
  Adapter(Session& session, Handle handle) : session_(session), handle_(std::move(handle)) {}

  std::uint64_t size() override {
    return with([](const auto& container) { return container.size(); });
  }

 protected:
  /// Calls `use` with the container's shadow inside a transaction, and with its handle outside one.
  template <class Use>
  auto with(const Use& use) {
    return session_.transaction != nullptr ? use((*session_.transaction)[handle_]) : use(handle_);
  }

  Session& session_;
  Handle handle_;
};

template <class Handle>
class ModMap final : public Adapter<Map, Handle> {
  using Base = Adapter<Map, Handle>;
  using Base::handle_;
  using Base::session_;
  using Base::with;

 public:
  using Base::Base;

  std::optional<std::string_view> get(std::string_view key) override {
    found_ = with([&](const auto& map) { return map.get(key); });
    return found_;
  }
  void put(std::string_view key, std::string_view value) override {
    with([&](const auto& map) { map.insert_or_assign(key, value); });
  }
  bool erase(std::string_view key) override {
    return with([&](const auto& map) { return map.erase(key); });
  }
  void for_each(const std::function<void(std::string_view, std::string_view)>& visit) override {
    for (const auto [key, value] : session_.engine.snapshot()[handle_]) visit(key, value);
  }
  void put_concurrently(unsigned writers, std::uint64_t count, const std::function<Entry()>& next) override {
    std::vector<modstore::Task<>> tasks;
    tasks.reserve(writers);
    for (unsigned i = 0; i < writers; ++i) tasks.push_back(write((count + i) / writers, next));
    session_.engine.run(modstore::when_all(std::move(tasks)));
  }

 private:
  modstore::Task<> write(std::uint64_t count, const std::function<Entry()>& next) {
    for (; count > 0; --count) {
      auto transaction = co_await session_.engine.begin();
      const Entry entry = next();
      transaction[handle_].insert_or_assign(entry.key, entry.value);
      co_await transaction.commit();
    }
  }

  std::optional<std::string> found_;
};

class ModSet final : public Adapter<Set, modstore::Set<std::string>> {
 public:
  using Adapter::Adapter;

  bool insert(std::string_view key) override {
    return with([&](const auto& set) { return set.insert(key); });
  }
  bool contains(std::string_view key) override {
    return with([&](const auto& set) { return set.contains(key); });
  }
  bool erase(std::string_view key) override {
    return with([&](const auto& set) { return set.erase(key); });
  }
};

template <class Handle>
class ModList final : public Adapter<List, Handle> {
 public:
  using Adapter<List, Handle>::Adapter;

  void push(std::uint64_t element) override {
    this->with([&](const auto& list) { list.push(element); });
  }
  std::optional<std::uint64_t> pop() override {
    return this->with([](const auto& list) { return list.pop(); });
  }
  void for_each(const std::function<void(std::uint64_t)>& visit) override {
    for (const std::uint64_t element : this->handle_) visit(element);
  }
};

class ModVector final : public Adapter<Vector, modstore::Vector<std::uint64_t>> {
 public:
  using Adapter::Adapter;

  void push_back(std::uint64_t element) override {
    with([&](const auto& vector) { vector.push_back(element); });
  }
  std::uint64_t at(std::uint64_t index) override {
    return with([&](const auto& vector) { return vector.at(index); });
  }
  void set(std::uint64_t index, std::uint64_t element) override {
    with([&](const auto& vector) { vector.set(index, element); });
  }
  void swap(std::uint64_t first, std::uint64_t second) override {
    with([&](const auto& vector) { vector.swap(first, second); });
  }
};

class ModStore final : public Store {
 public:
  explicit ModStore(const PoolPlan& plan)
      : path_(plan.path),
        session_{modstore::Engine::open(
            plan.path, {.medium = plan.force_pmem ? modstore::Medium::pmem : modstore::Medium::automatic,
                        .auto_shrink = !plan.prefault})} {
    if (plan.prefault) grow_to(plan.size);
  }

  Map& map(const std::string& name, std::uint64_t /*capacity*/) override {
    return keep<ModMap<modstore::Map<std::string, std::string>>>(session_.engine.map<std::string, std::string>(name));
  }
  Map* ordered_map(const std::string& name) override {
    return &keep<ModMap<modstore::OrderedMap<std::string, std::string>>>(
        session_.engine.ordered_map<std::string, std::string>(name));
  }
  Set& set(const std::string& name, std::uint64_t /*capacity*/) override {
    return keep<ModSet>(session_.engine.set<std::string>(name));
  }
  List& stack(const std::string& name) override {
    return keep<ModList<modstore::Stack<std::uint64_t>>>(session_.engine.stack<std::uint64_t>(name));
  }
  List& queue(const std::string& name) override {
    return keep<ModList<modstore::Queue<std::uint64_t>>>(session_.engine.queue<std::uint64_t>(name));
  }
  Vector& vector(const std::string& name, std::uint64_t /*capacity*/) override {
    return keep<ModVector>(session_.engine.vector<std::uint64_t>(name));
  }

  void transact(const std::function<void()>& body) override {
    struct Leave {
      Session& session;
      ~Leave() { session.transaction = nullptr; }
    } const leave{session_};
    session_.engine.update([&](modstore::Transaction& transaction) {
      session_.transaction = &transaction;
      body();
    });
  }

  Traffic count_traffic(const std::function<void()>& body) override {
    const modstore::Stats before = session_.engine.stats();
    body();
    const modstore::Stats after = session_.engine.stats();
    return {after.ordering_points - before.ordering_points, (after.bytes_written - before.bytes_written) / 64};
  }

  std::uint64_t live_bytes() override { return live_bytes_of_pool(path_); }

  [[nodiscard]] std::string settings() const override { return "default options, checksums on"; }

 private:
  template <class Adapted, class Handle>
  Adapted& keep(Handle handle) {
    return static_cast<Adapted&>(*containers_.emplace_back(std::make_unique<Adapted>(session_, std::move(handle))));
  }

  /// A pool faults in what it grows by, and keeps it.
  void grow_to(std::uint64_t size) {
    const auto filler = session_.engine.stack<std::string>("filler");
    const std::string block(256 << 10, 'x');
    while (session_.engine.stats().pool_size < size) filler.push(block);
    while (!filler.empty()) filler.pop();  // Unlike a drop, this leaves no reclaiming for the timed commits to do.
    session_.engine.drop("filler");
  }

  std::string path_;
  Session session_;
  std::vector<std::unique_ptr<Container>> containers_;
};

}  // namespace

std::unique_ptr<Store> open_modstore(const PoolPlan& plan) { return std::make_unique<ModStore>(plan); }

}  // namespace bench
