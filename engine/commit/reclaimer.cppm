// Brings the space of dead nodes back to the allocator.
//
// Until the census of the opened version is in, nothing is counted and nothing is freed: commits use only the space
// beyond the record's frontier. Adopting the census catches up with them by walking what they added. If the walk met
// damage it stays that way for good, since the space that it could not account for may hold data to salvage.

export module modstore.commit:reclaimer;

import modstore.std;
import modstore.recovery;
import :census_task;
import :versions;

export namespace modstore::internal {

class Reclaimer {
 public:
  Reclaimer(const Pool& pool, const CommitRecord& opened, Allocator& allocator, Versions& versions, bool in_background)
      : pool_(pool),
        opened_(opened),
        allocator_(allocator),
        versions_(versions),
        limbo_(allocator.space()),
        ledger_(pool.update_reader(), limbo_),
        task_(pool.update_reader(), opened, in_background) {
    allocator.set_ceiling(std::max<std::uint64_t>(opened.ceiling_steps, 1) * size_step);
  }

  [[nodiscard]] inline const CensusTask& task() const { return task_; }
  [[nodiscard]] inline bool awaits_census() const { return state_ == State::waiting; }
  [[nodiscard]] inline bool counting() const { return state_ == State::counting; }
  void cancel_census() { task_.cancel(); }

  /// Waits for the census. Nothing changes if that throws.
  [[nodiscard]] Census take_census() { return task_.take(); }

  /// Starts counting. `roots` are all that is held now; `now` is the next commit.
  void adopt(Census census, std::span<const Ref> roots, Sequence now) {
    opened_ = without_damaged_census(pool_.update_reader(), opened_);
    count_reachable(pool_.update_reader(), roots, census);
    allocator_.set_ceiling(0);
    state_ = census.damaged == 0 ? State::counting : State::blind;
    if (!counting()) return;

    census.shared.for_each([&](Ref node, std::uint64_t links) { ledger_.set_shared(node, links); });
    ledger_.drop(opened_.links());
    survey();
    census.used.for_each_run(false, first_node_unit, opened_.frontier,
                             [&](Extent gap) { limbo_.release_unless_pinned({gap, 0, opened_.sequence}); });
    const Space& space = allocator_.space();
    census.used.cover(space.frontier());
    if (space.frontier() == opened_.frontier) return;
    space.used().for_each_run(true, opened_.frontier, space.frontier(), [&](Extent allocated) {
      census.used.for_each_run(false, allocated.first, allocated.end(),
                               [&](Extent dead) { limbo_.retire({dead, opened_.sequence + 1, now}); });
    });
  }

  /// Accounts for a placement: `roots` are held from now on, and `dropped` no longer.
  inline void settle(const Placer& placer, std::span<const Ref> roots, std::span<const Ref> dropped, Sequence now) {
    if (!counting()) return;
    ledger_.settle(placer, roots, dropped, now);
    ledger_.bury(burials_per_commit + (2 * placer.shadows().size()), now);
    limbo_.release_some();
  }

  inline void drop(std::span<const Ref> roots) {
    if (counting()) ledger_.drop(roots);
  }

  /// Call after each commit is published. Asking for pins is a system call, so it is made only if it `is_due`, or if
  /// much waits for it.
  inline void after_commit(bool is_due) {
    if (is_due || limbo_.units_since_survey() > max_unsurveyed_units) survey();
  }

  /// Frees at once all that may be freed. True if more could be after another commit.
  bool squeeze(Sequence now) {
    ledger_.bury(~std::size_t{0}, now);
    survey();
    limbo_.release_all();
    return limbo_.awaits_commit();
  }

  /// A shadow that holds the census of the newest version.
  Ref save(Workspace& workspace, Sequence now) {
    ledger_.bury(~std::size_t{0}, now);
    Bitmap used = allocator_.space().used();
    limbo_.subtract_from(used);
    std::vector<std::pair<Ref, std::uint64_t>> shared;
    ledger_.for_each_shared([&](Ref node, std::uint64_t links) { shared.emplace_back(node, links); });
    return save_census(workspace, used, allocator_.space().frontier(), shared);
  }

 private:
  enum class State : std::uint8_t { waiting, counting, blind };

  static constexpr std::size_t burials_per_commit = 64;
  static constexpr std::uint64_t max_unsurveyed_units = (std::uint64_t{512} << 10) / unit_size;

  void survey() {
    pins_.clear();
    versions_.find_pins(pins_);
    find_foreign_pins(pool_.file(), pins_);
    limbo_.survey(pins_, versions_.current());
  }

  const Pool& pool_;
  CommitRecord opened_;
  Allocator& allocator_;
  Versions& versions_;
  Limbo limbo_;
  Ledger ledger_;
  CensusTask task_;
  State state_ = State::waiting;
  std::vector<PinnedRange> pins_;
};

}  // namespace modstore::internal
