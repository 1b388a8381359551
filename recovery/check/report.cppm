// What checking, repair and salvage have to say.

export module modstore.check:report;

import modstore.std;

export namespace modstore::internal {

/// Told now and then how far a step has come, out of an upper bound. May be empty.
using Progress = std::function<void(std::string_view step, std::uint64_t done, std::uint64_t total)>;

/// Who uses a node.
struct Owner {
  /// Set if it is reached through the system directory: the entry's name there, or empty for that directory itself.
  std::optional<std::string> system_entry;
  /// Not set for a directory's own nodes.
  std::optional<std::string> container;

  bool operator==(const Owner&) const = default;

  /// The name of the named snapshot, if it is one.
  [[nodiscard]] std::optional<std::string> snapshot() const;
  /// As `container "stock" in snapshot "monday"`; safe to print.
  [[nodiscard]] std::string describe() const;
};

enum class Problem : std::uint8_t {
  header,
  commit_record,
  root_word,
  truncated,
  unreadable,  ///< The device cannot read a node.
  node,        ///< A node is damaged, or breaks a rule of its container.
  overlap,
  cycle,
  birth,  ///< A node is newer than the version, or than a node that links to it.
  frontier,
  census,  ///< The saved free-space state cannot be read.
  marked_free,
  leak,
  link_count,
};

/// The least drastic way out.
enum class Remedy : std::uint8_t { repair, drop_snapshot, salvage, restore };

std::string_view name_of(Problem problem);
std::string_view name_of(Remedy remedy);

struct Finding {
  static constexpr std::size_t max_owners = 16;

  Problem problem = Problem::node;
  std::uint64_t offset = 0;
  std::string what;  ///< A sentence without its full stop; safe to print.
  Remedy remedy = Remedy::salvage;
  std::vector<Owner> owners;
  bool more_owners = false;

  /// One line, with the offset and the owners.
  [[nodiscard]] std::string describe() const;
};

struct CheckReport {
  static constexpr std::size_t max_findings = 1000;

  std::vector<Finding> findings;
  bool more_findings = false;  ///< Some damaged nodes, or some of their owners, are not listed.

  std::uint64_t version = 0;  ///< The commit that was checked; 0 if none could be found.
  bool clean_shutdown = false;
  bool discarded_commit = false;  ///< A crash tore the commit after `version` before it was acknowledged.
  bool live_writer = false;
  bool in_doubt = false;                  ///< The pool holds a prepared part of a commit across pools.
  std::optional<std::uint64_t> fallback;  ///< An older version that is intact, if one was looked for and found.

  std::uint64_t pool_size = 0;
  std::uint64_t live_bytes = 0;
  std::uint64_t nodes = 0;

  [[nodiscard]] bool clean() const { return findings.empty(); }
};

/// How a container differs between the version that a rollback gave up and the one that it went back to.
struct UndoneChange {
  Owner owner;
  bool existed = false;  ///< In the version given up.
  bool exists = false;
  std::optional<std::uint64_t> size_before;  ///< Not set where it cannot be read, nor for a snapshot.
  std::optional<std::uint64_t> size_after;
};

struct Rollback {
  std::uint64_t from = 0;  ///< The commits after `to`, up to this one, are lost.
  std::uint64_t to = 0;
  std::vector<UndoneChange> changes;
  bool changes_complete = false;  ///< False if damage hides some of what the lost commits did.
};

struct RepairReport {
  std::vector<Finding> mended;
  std::optional<Rollback> rollback;
  CheckReport after;  ///< The pool as it is left.
};

struct SalvagedContainer {
  static constexpr std::size_t max_listed = 100;

  Owner owner;  ///< Where it is in the new pool.
  bool intact = false;
  bool kept = true;                       ///< False if it is not in the new pool at all.
  std::optional<std::uint64_t> expected;  ///< Its size, where that could be read.
  std::uint64_t recovered = 0;
  std::uint64_t reattached = 0;  ///< Those of `recovered` that lay under a damaged node, and were found by a search.
  /// A sequence's lost runs, as (first index, count). Later elements move up to close the gaps.
  std::vector<std::pair<std::uint64_t, std::uint64_t>> lost_indexes;
  /// Keys that could be read while their values could not. Both lists stop at `max_listed`.
  std::vector<std::string> lost_keys;
};

struct SalvageReport {
  std::uint64_t version = 0;  ///< The commit that was copied.
  /// Every live container, and those of snapshots that are not intact.
  std::vector<SalvagedContainer> containers;
  std::vector<std::string> snapshots;  ///< Those that the new pool has.
  std::vector<std::string> notes;      ///< What else is lost or uncertain, as sentences; safe to print.
  bool complete = true;                ///< Nothing is lost, and nothing is uncertain.
};

}  // namespace modstore::internal
