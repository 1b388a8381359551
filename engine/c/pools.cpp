// The C API's pools, transactions and snapshots.

#include "modstore.h"

import modstore.std;
import modstore;
import modstore.c.adapter;
import modstore.c.boundary;

struct modstore_pool {
  modstore::Engine engine;
};

struct modstore_txn {
  modstore::Transaction transaction;
};

struct modstore_snapshot {
  modstore::Snapshot snapshot;
};

using namespace modstore::c;

namespace {

// The sizes that these structs had in the first release: the least that a caller can have been compiled with.
constexpr std::size_t first_options_size = 32;
constexpr std::size_t first_stats_size = 56;
constexpr std::size_t max_struct_size = 4096;

void require_struct_size(std::uint64_t size, std::size_t least) {
  if (size < least || size > max_struct_size) refuse("struct_size", "is wrong; start from the struct's _INIT macro");
}

/// Fields that the caller lacks are zero. Fields that this release lacks must be.
modstore_options read_options(const modstore_options& given) {
  require_struct_size(given.struct_size, first_options_size);
  const std::string_view raw = bytes(&given, given.struct_size, "options");
  if (raw.find_first_not_of('\0', sizeof given) != std::string_view::npos) {
    refuse("options", "sets a field that this release does not know");
  }
  modstore_options known{};
  std::memcpy(&known, raw.data(), std::min(raw.size(), sizeof known));
  return known;
}

modstore::Options translate(const modstore_options& given) {
  require_known(given.flags, MODSTORE_OPEN_READ_ONLY | MODSTORE_OPEN_EXISTING | MODSTORE_OPEN_WAIT_FOR_RECOVERY |
                                 MODSTORE_OPEN_NO_READ_AHEAD | MODSTORE_OPEN_VERIFY_READS);
  if (given.medium > MODSTORE_MEDIUM_FILE) refuse("medium", "is not a MODSTORE_MEDIUM_ constant");
  constexpr std::array media = {modstore::Medium::automatic, modstore::Medium::pmem, modstore::Medium::file};
  modstore::Options options;
  options.medium = media[given.medium];
  options.read_only = (given.flags & MODSTORE_OPEN_READ_ONLY) != 0;
  options.create = (given.flags & MODSTORE_OPEN_EXISTING) == 0;
  options.wait_for_recovery = (given.flags & MODSTORE_OPEN_WAIT_FOR_RECOVERY) != 0;
  options.read_ahead = (given.flags & MODSTORE_OPEN_NO_READ_AHEAD) == 0;
  options.verify_reads = (given.flags & MODSTORE_OPEN_VERIFY_READS) != 0;
  options.max_size = given.max_size;
  if (given.memory_budget != 0) options.memory_budget = given.memory_budget;
  return options;
}

bool wants_creation(unsigned flags) {
  require_known(flags, MODSTORE_CREATE);
  return flags == MODSTORE_CREATE;
}

modstore::Engine& engine_of(modstore_pool* pool) { return required(pool, "pool")->engine; }
modstore::Transaction& transaction_of(modstore_txn* txn) { return required(txn, "txn")->transaction; }
const modstore::Snapshot& snapshot_of(modstore_snapshot* snapshot) { return required(snapshot, "snapshot")->snapshot; }

/// A callback may run on a thread that is in the middle of another call, so it leaves that thread's last error alone.
void report_commit(modstore_commit_callback done, void* context, const std::exception_ptr& error) noexcept {
  if (!error) {
    done(context, MODSTORE_OK, "");
    return;
  }
  try {
    std::rethrow_exception(error);
  } catch (const std::exception& cause) {
    done(context, status_of(cause), cause.what());
  }
}

}  // namespace

const char* modstore_error_message() { return last_error(); }

const char* modstore_version() { return MODSTORE_VERSION; }

modstore_status modstore_open(const char* path, const modstore_options* options, modstore_pool** pool) {
  return guard([&] {
    modstore_pool*& result = output(pool, "pool");
    const modstore::Options chosen = options != nullptr ? translate(read_options(*options)) : modstore::Options();
    result = new modstore_pool{modstore::Engine::open(std::string(required(path, "path")), chosen)};
  });
}

modstore_status modstore_close(modstore_pool* pool) {
  const std::unique_ptr<modstore_pool> owned(pool);
  return guard([&] { engine_of(pool).close(); });
}

modstore_status modstore_pool_stats(modstore_pool* pool, modstore_stats* stats) {
  return guard([&] {
    const std::uint64_t size = required(stats, "stats")->struct_size;
    require_struct_size(size, first_stats_size);
    const modstore::Stats now = engine_of(pool).stats();
    const bool discarded =
        engine_of(pool).recovery_report().last_commit == modstore::RecoveryReport::LastCommit::discarded;
    const modstore_stats known = {
        size,          now.transactions,    now.commits,           now.ordering_points, now.bytes_written,
        now.pool_size, discarded ? 1U : 0U, now.unlinked ? 1U : 0U};
    std::memset(stats, 0, size);
    std::memcpy(stats, &known, std::min<std::size_t>(size, sizeof known));
  });
}

modstore_status modstore_begin(modstore_pool* pool, modstore_txn** txn) {
  return guard([&] {
    modstore_txn*& result = output(txn, "txn");
    result = new modstore_txn{engine_of(pool).begin().wait()};
  });
}

modstore_status modstore_commit(modstore_txn* txn) {
  const std::unique_ptr<modstore_txn> owned(txn);
  return guard([&] { transaction_of(txn).commit().wait(); });
}

modstore_status modstore_commit_async(modstore_txn* txn, modstore_commit_callback done, void* context) {
  const std::unique_ptr<modstore_txn> owned(txn);
  return guard([&] {
    required(done, "done");
    transaction_of(txn).commit().then(
        [done, context](const std::exception_ptr& error) { report_commit(done, context, error); });
  });
}

void modstore_abort(modstore_txn* txn) { delete txn; }

modstore_status modstore_drop(modstore_txn* txn, const char* name) {
  return guard([&] { return found(transaction_of(txn).drop(required(name, "name"))); });
}

modstore_status modstore_rename(modstore_txn* txn, const char* from, const char* to) {
  return guard([&] { transaction_of(txn).rename(required(from, "from"), required(to, "to")); });
}

modstore_status modstore_clone(modstore_txn* txn, const char* from, const char* to) {
  return guard([&] { transaction_of(txn).clone(required(from, "from"), required(to, "to")); });
}

modstore_status modstore_create_snapshot(modstore_txn* txn, const char* name) {
  return guard([&] { transaction_of(txn).create_snapshot(required(name, "name")); });
}

modstore_status modstore_restore_snapshot(modstore_txn* txn, const char* name) {
  return guard([&] { transaction_of(txn).restore_snapshot(required(name, "name")); });
}

modstore_status modstore_drop_snapshot(modstore_txn* txn, const char* name) {
  return guard([&] { transaction_of(txn).drop_snapshot(required(name, "name")); });
}

modstore_status modstore_snapshot_open(modstore_pool* pool, const char* name, modstore_snapshot** snapshot) {
  return guard([&] {
    modstore_snapshot*& result = output(snapshot, "snapshot");
    const modstore::Engine& engine = engine_of(pool);
    result = new modstore_snapshot{name != nullptr ? engine.snapshot(name) : engine.snapshot()};
  });
}

void modstore_snapshot_free(modstore_snapshot* snapshot) { delete snapshot; }

modstore_status modstore_list_snapshots(modstore_pool* pool, modstore_snapshot_visitor visit, void* context) {
  return guard([&] {
    required(visit, "visit");
    for (const modstore::SnapshotInfo& info : engine_of(pool).snapshots()) {
      visit(context, info.name.c_str(), info.created.time_since_epoch().count());
    }
  });
}

modstore_status modstore_pool_container(modstore_pool* pool, const modstore_spec* spec, unsigned flags,
                                        modstore_container** container) {
  return guard([&] {
    modstore_container*& result = output(container, "container");
    result = open_container(engine_of(pool), *required(spec, "spec"), wants_creation(flags));
  });
}

modstore_status modstore_txn_container(modstore_txn* txn, const modstore_spec* spec, unsigned flags,
                                       modstore_container** container) {
  return guard([&] {
    modstore_container*& result = output(container, "container");
    result = open_container(transaction_of(txn), *required(spec, "spec"), wants_creation(flags));
  });
}

modstore_status modstore_snapshot_container(modstore_snapshot* snapshot, const modstore_spec* spec,
                                            modstore_container** container) {
  return guard([&] {
    modstore_container*& result = output(container, "container");
    result = open_container(snapshot_of(snapshot), *required(spec, "spec"));
  });
}

modstore_status modstore_list_containers(modstore_snapshot* snapshot, modstore_container_visitor visit, void* context) {
  return guard([&] {
    required(visit, "visit");
    for (const modstore::ContainerInfo& info : snapshot_of(snapshot).containers()) {
      const modstore_spec spec = {info.name.c_str(), static_cast<int>(info.kind), info.types.key.c_str(),
                                  info.types.value.c_str()};
      visit(context, &spec, info.size);
    }
  });
}
