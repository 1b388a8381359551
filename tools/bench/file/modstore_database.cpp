#include <coroutine>

#include "file/database.hpp"

import modstore;

namespace bench {
namespace {

modstore::Options options_for(const DatabasePlan& plan) {
  modstore::Options options{.medium = modstore::Medium::file, .read_ahead = plan.memory_limit == 0};
  if (plan.mode == Mode::shared) options.sharing = modstore::Sharing::shared;
  if (plan.mode == Mode::deferred) options.durability = modstore::Durability::deferred;
  return options;
}

/// `get` may be called from several threads at once.
template <class Handle>
class ModDatabase final : public Database {
 public:
  explicit ModDatabase(const DatabasePlan& plan)
      : mode_(plan.mode),
        engine_(modstore::Engine::open(plan.directory + "/pool", options_for(plan))),
        table_(engine_.handle<Handle>("table")) {
    engine_.create(table_);
  }

  void put(std::string_view key, std::string_view value) override { table_.insert_or_assign(key, value); }

  void put_grouped(unsigned group, std::uint64_t count, const Source& next) override {
    std::vector<modstore::Task<>> writers;
    writers.reserve(group);
    for (unsigned i = 0; i < group; ++i) writers.push_back(write((count + i) / group, next));
    engine_.run(modstore::when_all(std::move(writers)));
  }

  void load(std::uint64_t count, const Source& next) override {
    engine_.update([&](modstore::Transaction& transaction) {
      const auto table = transaction[table_];
      for (std::uint64_t i = 0; i < count; ++i) {
        const auto [key, value] = next();
        table.insert_or_assign(key, value);
      }
    });
  }

  void age(unsigned group, std::uint64_t count, const Source& next) override { put_grouped(group, count, next); }

  void flush() override { engine_.flush(); }

  void read(const std::function<void()>& reads) override {
    view_.emplace(engine_.snapshot()[table_]);
    reads();
    view_.reset();
  }

  std::optional<std::string_view> get(std::string_view key) override { return view_->peek(key); }

  Scanned scan(std::string_view from, std::uint64_t limit) override {
    Scanned scanned;
    if constexpr (Handle::kind == modstore::Kind::ordered_map) {
      const auto end = view_->end();
      for (auto at = view_->lower_bound(from); scanned.count < limit && at != end; ++at) {
        const auto [key, value] = *at;
        scanned.add(rank_of(key), value);
      }
    }
    return scanned;
  }

  [[nodiscard]] std::string settings() const override {
    return std::string(Handle::kind == modstore::Kind::map ? "a map" : "an ordered map") +
           "; default options, checksums on" + (mode_ == Mode::shared ? "; Sharing::shared" : "") +
           (mode_ == Mode::deferred ? "; Durability::deferred" : "");
  }

 private:
  modstore::Task<> write(std::uint64_t count, const Source& next) {
    for (; count > 0; --count) {
      auto transaction = co_await engine_.begin();
      const auto [key, value] = next();
      transaction[table_].insert_or_assign(key, value);
      co_await transaction.commit();
    }
  }

  Mode mode_;
  modstore::Engine engine_;
  Handle table_;
  std::optional<typename Handle::View> view_;
};

}  // namespace

std::unique_ptr<Database> open_modstore_map(const DatabasePlan& plan) {
  return std::make_unique<ModDatabase<modstore::Map<std::string, std::string>>>(plan);
}

std::unique_ptr<Database> open_modstore_ordered(const DatabasePlan& plan) {
  return std::make_unique<ModDatabase<modstore::OrderedMap<std::string, std::string>>>(plan);
}

}  // namespace bench
