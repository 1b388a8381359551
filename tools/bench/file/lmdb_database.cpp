#include <lmdb.h>

#include <algorithm>

#include "file/database.hpp"

namespace bench {
namespace {

/// False for MDB_NOTFOUND.
bool check(int status) {
  if (status != 0 && status != MDB_NOTFOUND) throw std::runtime_error(std::string("LMDB: ") + mdb_strerror(status));
  return status == 0;
}

MDB_val value_for(std::string_view bytes) { return {bytes.size(), const_cast<char*>(bytes.data())}; }
std::string_view view_of(MDB_val value) { return {static_cast<const char*>(value.mv_data), value.mv_size}; }

class Lmdb final : public Database {
 public:
  explicit Lmdb(const DatabasePlan& plan) : read_ahead_(plan.memory_limit == 0), syncs_(plan.mode != Mode::deferred) {
    MDB_env* environment = nullptr;
    check(mdb_env_create(&environment));
    environment_.reset(environment);
    check(mdb_env_set_mapsize(environment, std::size_t{1} << 38));
    const unsigned flags = MDB_NOTLS | (read_ahead_ ? 0 : MDB_NORDAHEAD) | (syncs_ ? 0 : MDB_NOSYNC);
    check(mdb_env_open(environment, plan.directory.c_str(), flags, 0600));
    reader_ = begin(MDB_RDONLY);
    check(mdb_dbi_open(reader_.get(), nullptr, 0, &table_));
    MDB_cursor* cursor = nullptr;
    check(mdb_cursor_open(reader_.get(), table_, &cursor));
    cursor_.reset(cursor);
    mdb_txn_reset(reader_.get());
  }

  void put(std::string_view key, std::string_view value) override {
    load(1, [&] { return std::pair(key, value); });
  }

  void put_grouped(unsigned group, std::uint64_t count, const Source& next) override {
    for (std::uint64_t done = 0; done < count; done += group) load(std::min<std::uint64_t>(group, count - done), next);
  }

  void load(std::uint64_t count, const Source& next) override {
    Transaction transaction = begin(0);
    for (; count > 0; --count) {
      const auto [key_bytes, value_bytes] = next();
      MDB_val key = value_for(key_bytes);
      MDB_val value = value_for(value_bytes);
      check(mdb_put(transaction.get(), table_, &key, &value, 0));
    }
    check(mdb_txn_commit(transaction.release()));
  }

  void age(unsigned group, std::uint64_t count, const Source& next) override {
    check(mdb_env_set_flags(environment_.get(), MDB_NOSYNC, 1));
    put_grouped(group, count, next);
    check(mdb_env_set_flags(environment_.get(), MDB_NOSYNC, syncs_ ? 0 : 1));
    flush();
  }

  void flush() override { check(mdb_env_sync(environment_.get(), 1)); }

  void read(const std::function<void()>& reads) override {
    check(mdb_txn_renew(reader_.get()));
    reads();
    mdb_txn_reset(reader_.get());
  }

  std::optional<std::string_view> get(std::string_view key_bytes) override {
    MDB_val key = value_for(key_bytes);
    MDB_val value{};
    if (!check(mdb_get(reader_.get(), table_, &key, &value))) return std::nullopt;
    return view_of(value);
  }

  Scanned scan(std::string_view from, std::uint64_t limit) override {
    check(mdb_cursor_renew(reader_.get(), cursor_.get()));
    Scanned scanned;
    MDB_val key = value_for(from);
    MDB_val value{};
    for (MDB_cursor_op step = MDB_SET_RANGE;
         scanned.count < limit && check(mdb_cursor_get(cursor_.get(), &key, &value, step)); step = MDB_NEXT) {
      scanned.add(rank_of(view_of(key)), view_of(value));
    }
    return scanned;
  }

  [[nodiscard]] std::string settings() const override {
    return std::string(MDB_VERSION_STRING) + (syncs_ ? "; data and metadata synced" : "; MDB_NOSYNC") +
           "; one read transaction, renewed" + (read_ahead_ ? "" : "; MDB_NORDAHEAD");
  }

 private:
  using Transaction = std::unique_ptr<MDB_txn, decltype(&mdb_txn_abort)>;

  Transaction begin(unsigned flags) {
    MDB_txn* transaction = nullptr;
    check(mdb_txn_begin(environment_.get(), nullptr, flags, &transaction));
    return {transaction, mdb_txn_abort};
  }

  bool read_ahead_;
  bool syncs_;
  std::unique_ptr<MDB_env, decltype(&mdb_env_close)> environment_{nullptr, mdb_env_close};
  Transaction reader_{nullptr, mdb_txn_abort};
  std::unique_ptr<MDB_cursor, decltype(&mdb_cursor_close)> cursor_{nullptr, mdb_cursor_close};
  MDB_dbi table_ = 0;
};

}  // namespace

std::unique_ptr<Database> open_lmdb(const DatabasePlan& plan) { return std::make_unique<Lmdb>(plan); }

}  // namespace bench
