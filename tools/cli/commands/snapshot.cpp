// snapshot: named snapshots.

#include "command.hpp"
#include "json_writer.hpp"
#include "output.hpp"
#include "text.hpp"
#include "waiting.hpp"

import modstore.cli.pool;

namespace modstore::cli {
namespace {

void list(const std::string& pool, bool as_json) {
  for (const SnapshotInfo& snapshot : open_to_read(pool).snapshots()) {
    const std::string created = utc_time(snapshot.created.time_since_epoch().count());
    const auto members = [&](JsonWriter& json) { json.member("name", snapshot.name).member("created", created); };
    print_line(as_json ? json_object(members) : printable(snapshot.name) + '\t' + created);
  }
}

void create(Engine& engine, const std::string& pool, const std::string& name) {
  try {
    engine.create_snapshot(name);
  } catch (const Error& error) {
    if (error.code() != ErrorCode::already_exists) throw;
    throw Failure(pool + ": there is already a snapshot named " + quoted_text(name) +
                  "; choose another name, or drop that snapshot, which loses what only it holds");
  }
}

int run(const Arguments& arguments) {
  const std::string& action = arguments.get("ACTION");
  if (action == "list") {
    if (arguments.has("NAME")) throw UsageError("list takes no NAME");
    if (arguments.has("--wait")) throw UsageError("list never waits, so it takes no --wait");
    list(arguments.get("POOL"), arguments.has("--json"));
    return exit_success;
  }
  if (arguments.has("--json")) throw UsageError("--json goes only with list");
  const std::string& name = arguments.get("NAME");
  Engine engine = open_to_change(arguments.get("POOL"), time_to_wait(arguments));
  if (action == "create") create(engine, arguments.get("POOL"), name);
  if (action == "restore") engine.restore_snapshot(name);
  if (action == "drop") engine.drop_snapshot(name);
  engine.close();
  return exit_success;
}

const Registration registration({
    .name = "snapshot",
    .summary = "create, restore, drop or list named snapshots",
    .description = "A named snapshot keeps every container as it was, until it is dropped. Creating, restoring and "
                   "dropping one each take one commit, whatever the size of the pool.\n"
                   "Restoring replaces all containers with those of the snapshot, which loses every change since, "
                   "and keeps all snapshots. To keep the present too, create a snapshot of it first. Dropping "
                   "loses what only that snapshot holds.\n"
                   "The list has a line for each snapshot: its name, a tab, and the time of its creation in UTC. "
                   "Listing works while another process writes to the pool.",
    .positionals = {{"POOL", "the pool file"},
                    {"ACTION", "what to do", Count::one, {"create", "restore", "drop", "list"}},
                    {"NAME", "the snapshot, for every action but list", Count::optional}},
    .flags = {{"--json", "", "list as JSON Lines"}, wait_flag()},
    .examples = {{"modstore snapshot shop.pool create monday", "Keep the pool as it is now."},
                 {"modstore snapshot shop.pool restore monday", "Go back to it, and lose the changes since."},
                 {"modstore snapshot shop.pool list", "Show the snapshots."}},
    .run = run,
});

}  // namespace
}  // namespace modstore::cli
