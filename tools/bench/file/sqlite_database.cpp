// Keys are stored as row ids, which is SQLite's fastest and smallest table.

#include <sqlite3.h>
#include <unistd.h>

#include <algorithm>

#include "file/database.hpp"

namespace bench {
namespace {

constexpr std::uint64_t sign_bit = std::uint64_t{1} << 63;

sqlite3_int64 row_id_of(std::string_view key) { return static_cast<sqlite3_int64>(rank_of(key) ^ sign_bit); }

std::string pragmas_for(const DatabasePlan& plan) {
  return std::string("PRAGMA locking_mode=") + (plan.mode == Mode::shared ? "NORMAL" : "EXCLUSIVE") +
         "; PRAGMA journal_mode=WAL; PRAGMA synchronous=" + (plan.mode == Mode::deferred ? "NORMAL" : "FULL") +
         "; PRAGMA cache_size=-" + std::to_string(plan.memory_limit != 0 ? plan.memory_limit / 4 / 1024 : 4 << 20) +
         ';';
}

/// Tries again every millisecond, for a minute. SQLite's own handler backs off to 100 ms, and a round would end with
/// the lock free and its last writers asleep.
int wait_while_busy(void* /*context*/, int attempts) {
  ::usleep(1000);
  return attempts < 60'000 ? 1 : 0;
}

class Sqlite final : public Database {
 public:
  explicit Sqlite(const DatabasePlan& plan) : pragmas_(pragmas_for(plan)) {
    sqlite3* opened = nullptr;
    const int status = sqlite3_open_v2((plan.directory + "/database").c_str(), &opened,
                                       SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr);
    connection_.reset(opened);
    check(status);
    if (plan.mode == Mode::shared) check(sqlite3_busy_handler(opened, wait_while_busy, nullptr));
    execute(pragmas_ + "CREATE TABLE IF NOT EXISTS entries (key INTEGER PRIMARY KEY, value BLOB)");
    begin_ = prepare("BEGIN");
    commit_ = prepare("COMMIT");
    put_ = prepare("INSERT INTO entries VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = ?2");
    get_ = prepare("SELECT value FROM entries WHERE key = ?1");
    scan_ = prepare("SELECT value, key FROM entries WHERE key >= ?1 ORDER BY key");
  }

  void put(std::string_view key, std::string_view value) override {
    check(sqlite3_bind_int64(put_.get(), 1, row_id_of(key)));
    check(sqlite3_bind_blob64(put_.get(), 2, value.data(), value.size(), SQLITE_STATIC));
    run(put_);
  }

  void put_grouped(unsigned group, std::uint64_t count, const Source& next) override {
    for (std::uint64_t done = 0; done < count; done += group) load(std::min<std::uint64_t>(group, count - done), next);
  }

  void load(std::uint64_t count, const Source& next) override {
    run(begin_);
    for (; count > 0; --count) {
      const auto [key, value] = next();
      put(key, value);
    }
    run(commit_);
  }

  /// Rows are overwritten in place, so one transaction leaves the same file as many.
  void age(unsigned /*group*/, std::uint64_t count, const Source& next) override { load(count, next); }

  /// Syncs the log alone, which is enough and costs less than a checkpoint.
  void flush() override {
    sqlite3_file* log = nullptr;
    check(sqlite3_file_control(connection_.get(), "main", SQLITE_FCNTL_JOURNAL_POINTER, &log));
    expect(log != nullptr && log->pMethods != nullptr && log->pMethods->xSync(log, SQLITE_SYNC_NORMAL) == SQLITE_OK,
           "SQLite syncs its log");
  }

  void settle() override { execute("PRAGMA wal_checkpoint(TRUNCATE)"); }

  void read(const std::function<void()>& reads) override {
    run(begin_);
    reads();
    sqlite3_reset(get_.get());
    run(commit_);
  }

  std::optional<std::string_view> get(std::string_view key) override {
    sqlite3_reset(get_.get());
    check(sqlite3_bind_int64(get_.get(), 1, row_id_of(key)));
    if (!step(get_)) return std::nullopt;
    return value_in(get_);
  }

  Scanned scan(std::string_view from, std::uint64_t limit) override {
    check(sqlite3_bind_int64(scan_.get(), 1, row_id_of(from)));
    Scanned scanned;
    while (scanned.count < limit && step(scan_)) {
      scanned.add(static_cast<std::uint64_t>(sqlite3_column_int64(scan_.get(), 1)) ^ sign_bit, value_in(scan_));
    }
    sqlite3_reset(scan_.get());
    return scanned;
  }

  [[nodiscard]] std::string settings() const override {
    return std::string("SQLite ") + sqlite3_libversion() + "; " + pragmas_ + " prepared statements; keys as row ids";
  }

 private:
  using Statement = std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)>;

  void check(int status) const {
    if (status != SQLITE_OK) throw std::runtime_error(std::string("SQLite: ") + sqlite3_errmsg(connection_.get()));
  }
  void execute(const std::string& sql) {
    check(sqlite3_exec(connection_.get(), sql.c_str(), nullptr, nullptr, nullptr));
  }
  Statement prepare(const char* sql) {
    sqlite3_stmt* statement = nullptr;
    check(sqlite3_prepare_v3(connection_.get(), sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, nullptr));
    return {statement, sqlite3_finalize};
  }
  /// True if there is a row.
  bool step(const Statement& statement) {
    const int status = sqlite3_step(statement.get());
    if (status != SQLITE_ROW && status != SQLITE_DONE) check(status);
    return status == SQLITE_ROW;
  }
  void run(const Statement& statement) {
    step(statement);
    check(sqlite3_reset(statement.get()));
  }
  static std::string_view value_in(const Statement& row) {
    const auto* const bytes = static_cast<const char*>(sqlite3_column_blob(row.get(), 0));
    return {bytes, static_cast<std::size_t>(sqlite3_column_bytes(row.get(), 0))};
  }

  std::string pragmas_;
  std::unique_ptr<sqlite3, decltype(&sqlite3_close)> connection_{nullptr, sqlite3_close};
  Statement begin_{nullptr, sqlite3_finalize};
  Statement commit_{nullptr, sqlite3_finalize};
  Statement put_{nullptr, sqlite3_finalize};
  Statement get_{nullptr, sqlite3_finalize};
  Statement scan_{nullptr, sqlite3_finalize};
};

}  // namespace

std::unique_ptr<Database> open_sqlite(const DatabasePlan& plan) { return std::make_unique<Sqlite>(plan); }

}  // namespace bench
