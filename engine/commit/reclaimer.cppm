// Brings the space of dead nodes back to the allocator.
//
// Until the census of the opened version is in, nothing is counted and nothing is freed: commits use only the space
// beyond the record's frontier. Adopting the census catches up with them by walking what they added. If the walk met
// damage it stays that way for good, since the space that it could not account for may hold data to salvage.

export module modstore.commit:reclaimer;

import modstore.std;
import modstore.recovery;
import :census_task;
import :free_space_reader;
import :versions;

export namespace modstore::internal {

class Reclaimer {
 public:
  Reclaimer(const Pool& pool, const CommitRecord& opened, Allocator& allocator, Versions& versions, bool in_background)
      : pool_(pool),
        opened_(opened),
        allocator_(allocator),
        versions_(versions),
        foreign_pins_(pool.file()),
        limbo_(allocator.space()),
        ledger_(pool.update_reader(), limbo_),
        task_(pool.update_reader(), opened, in_background) {
    allocator.set_ceiling(std::max<std::uint64_t>(opened.ceiling_steps, 1) * size_step);
    allocator.note_live(used_for_ceiling(opened.ceiling_steps) / unit_size, 0);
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
    ledger_.drop(opened_.links(), now);
    survey(true);
    Space& space = allocator_.space();
    FreeSpaceReader free_space(pool_.medium());
    const std::optional<Sequence> old_pin = limbo_.newest_pin_before(opened_.sequence);
    census.used.for_each_run(false, first_node_unit, opened_.frontier, [&](Extent gap) {
      old_pin ? sift(gap, *old_pin, free_space) : space.release_stretch(gap);
    });
    census.used.cover(space.frontier());
    if (space.frontier() > opened_.frontier) {
      space.used().for_each_run(true, opened_.frontier, space.frontier(), [&](Extent allocated) {
        census.used.for_each_run(false, allocated.first, allocated.end(),
                                 [&](Extent dead) { limbo_.retire({dead, opened_.sequence + 1, now}); });
      });
    }
    note_live();
  }

  /// Accounts for a placement: `roots` are held from now on, and `dropped` no longer.
  [[gnu::always_inline]] inline void settle(const Placer& placer, std::span<const Ref> roots,
                                            std::span<const Ref> dropped, Sequence now) {
    if (!counting()) return;
    ledger_.account(placer, roots, dropped, now);
    const std::size_t effort = min_effort + (2 * placer.placed().size());
    if (ledger_.has_unburied()) ledger_.bury(effort);
    limbo_.release_some(effort);
    note_live();
  }

  /// For a path that is written in place, while counting.
  [[nodiscard]] inline bool can_settle(const PathWriter& writer) { return !ledger_.has_replaced_shared(writer); }
  [[gnu::always_inline]] inline void settle(const PathWriter& writer, Sequence now) {
    ledger_.account(writer, now);
    if (ledger_.has_unburied()) ledger_.bury(min_effort);
    limbo_.release_some(writer.dead().size() + 1);  // No more than fills the wait for the fence.
  }

  inline void drop(std::span<const Ref> roots, Sequence now) {
    if (counting()) ledger_.drop(roots, now);
  }

  /// Call after each commit is published. Asking for pins is a system call, so it is made only if it `is_due`, or if
  /// much waits for it.
  inline void after_commit(bool is_due) {
    if (is_due || limbo_.units_since_survey() > max_unsurveyed_units) survey(false);
  }

  /// Retires up to `count` of the nodes that large drops have left. True if there are more.
  bool bury(std::size_t count) {
    ledger_.bury(count);
    note_live();
    return ledger_.has_unburied();
  }

  /// Frees at once all that may be freed, and returns the units that more commits would free.
  std::uint64_t squeeze() {
    bury(~std::size_t{0});
    survey(true);
    limbo_.release_all();
    note_live();
    return limbo_.units() - limbo_.held_units();
  }

  /// Whether the last survey found a reader.
  [[nodiscard]] bool has_pins() const { return limbo_.has_pins(); }
  [[nodiscard]] inline bool has_unburied() const { return ledger_.has_unburied(); }
  /// The units that the newest version and readers need, and those of unburied nodes.
  [[nodiscard]] inline std::uint64_t needed_units() const { return live_units() + limbo_.held_units(); }

  /// Sets the bit of each unit of the newest version, of a spill, and of unburied nodes.
  [[nodiscard]] Bitmap live() const {
    Bitmap live = allocator_.used();
    limbo_.subtract_from(live);
    return live;
  }

  /// A shadow that holds the census of the newest version.
  Ref save(Workspace& workspace) {
    bury(~std::size_t{0});
    const Bitmap used = live();
    std::vector<std::pair<Ref, std::uint64_t>> shared;
    ledger_.for_each_shared([&](Ref node, std::uint64_t links) { shared.emplace_back(node, links); });
    return save_census(workspace, used, allocator_.space().frontier(), shared);
  }

 private:
  enum class State : std::uint8_t { waiting, counting, blind };

  static constexpr std::size_t min_effort = 64;  // In nodes a commit.
  static constexpr std::uint64_t max_unsurveyed_units = (std::uint64_t{512} << 10) / unit_size;

  [[nodiscard]] inline std::uint64_t live_units() const { return allocator_.used_units() - limbo_.units(); }

  inline void note_live() {
    if (!ledger_.has_unburied()) allocator_.note_live(live_units(), limbo_.held_units());
  }

  void survey(bool thorough) {
    pins_.clear();
    versions_.find_pins(pins_);
    foreign_pins_.find(pins_, versions_.current(), thorough);
    limbo_.survey(pins_, versions_.current());
  }

  /// Frees `gap`, which the opened version does not use, but for what a reader of version `pinned` or before may. No
  /// record says what that is. But such a node is intact where it lies, and was born no later.
  void sift(Extent gap, Sequence pinned, FreeSpaceReader& free_space) {
    std::uint64_t free_from = gap.first;
    std::uint64_t read_units = 0;
    const auto free_up_to = [&](std::uint64_t end) {
      if (end > free_from) allocator_.space().release_stretch({free_from, end - free_from});
    };
    for (std::uint64_t unit = gap.first; unit < gap.end(); unit = std::max(unit + 1, free_from)) {
      const Node* header = free_space.read({unit, 1});
      if (header == nullptr) continue;
      const Extent extent{unit, header->units()};
      const Sequence birth = header->birth();
      if (birth == 0 || birth > pinned || !is_known(header->kind()) || extent.units == 0 || extent.end() > gap.end())
        continue;
      read_units += extent.units;
      if (read_units > 8 * gap.units) {  // Dead values that pass for headers must not make this quadratic.
        free_up_to(unit);
        return limbo_.retire({{unit, gap.end() - unit}, 0, opened_.sequence});
      }
      const Node* node = free_space.read(extent);
      if (node == nullptr || !pool_.reader().flaw(*node, Ref::to_pool(extent, birth)).empty()) continue;
      free_up_to(unit);
      limbo_.retire({extent, birth, opened_.sequence});
      free_from = extent.end();
    }
    free_up_to(gap.end());
  }

  const Pool& pool_;
  CommitRecord opened_;
  Allocator& allocator_;
  Versions& versions_;
  ForeignPins foreign_pins_;
  Limbo limbo_;
  Ledger ledger_;
  CensusTask task_;
  State state_ = State::waiting;
  std::vector<PinnedRange> pins_;
};

}  // namespace modstore::internal
