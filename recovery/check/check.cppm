// Checking a pool, mending it, and rescuing what is left of it. docs/recovery.md is the operator's view.
//
// All of it goes through the System seam and survives sectors that cannot be read. What keeps it from running at all
// (no such file, not a pool, a newer format, the writer's lock) throws Error; damage never does.

export module modstore.check;

export import :inspection;
export import :report;
import modstore.std;

export namespace modstore::internal {

struct CheckOptions {
  Progress progress;
  /// Whether a damaged pool is searched for an older version that is intact, which takes up to two more walks.
  bool seek_fallback = false;
};

/// Checks the version that opening the pool would give. Writes nothing, and may run beside a writer. What a crash
/// leaves behind is not damage. Takes time linear in the pool's live nodes, and DRAM of at most 3% of its size.
[[nodiscard]] CheckReport check(const std::string& path, const CheckOptions& options = {});

struct RepairOptions {
  Progress progress;
  /// Lets a damaged pool go back to the newest older version that is intact.
  bool roll_back = false;
};

/// Checks under the writer's lock, and mends what can be mended without loss. It may be killed at any point.
[[nodiscard]] RepairReport repair(const std::string& path, const RepairOptions& options = {});

/// Decides a commit across pools that has left the pool in doubt. It may be killed at any point.
/// Throws `invalid_argument` if the pool is not in doubt, or if its coordinator can be asked and says otherwise.
void settle_by_hand(const std::string& path, bool commit);

/// Copies all that is readable into a new pool at `target`, which appears whole or not at all. Only reads `path`.
/// Throws `already_exists`; and `corruption` if nothing at all can be made of the pool.
[[nodiscard]] SalvageReport salvage(const std::string& path, const std::string& target, const Progress& progress = {});

}  // namespace modstore::internal
