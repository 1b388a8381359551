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
import :turns;
import :versions;

export namespace modstore::internal {

class Reclaimer {
 public:
  /// `turns` is null for an exclusive writer.
  Reclaimer(const Pool& pool, Allocator& allocator, Versions& versions, Turns* turns, bool in_background)
      : pool_(pool),
        allocator_(allocator),
        versions_(versions),
        turns_(turns),
        foreign_pins_(pool.file()),
        limbo_(allocator.space()),
        ledger_(pool.update_reader(), limbo_),
        task_(pool.update_reader(), in_background),
        noted_live_(read_live_note(pool.file())) {}

  /// Forgets all that it knew, and starts on the census of `opened`. The allocator has no free space before its
  /// frontier.
  void start(const CommitRecord& opened) {
    state_ = State::waiting;
    opened_ = opened;
    limbo_.start_over();
    ledger_.start_over();
    task_.start(opened);
    hold_to_ceiling(opened);
  }

  void hold_to_ceiling(const CommitRecord& record) {
    allocator_.set_ceiling(std::max<std::uint64_t>(record.ceiling_steps, 1) * size_step);
    allocator_.note_live(used_for_ceiling(record.ceiling_steps) / unit_size, 0);
  }

  /// The live units as of the last survey; 0 until they are known. Any thread may ask.
  [[nodiscard]] std::uint64_t known_live_units() const { return known_live_.load(std::memory_order_relaxed); }
  [[nodiscard]] inline const CensusTask& task() const { return task_; }
  [[nodiscard]] inline bool awaits_census() const { return state_ == State::waiting; }
  [[nodiscard]] inline bool counting() const { return state_ == State::counting; }
  void cancel_census() { task_.cancel(); }
  void await_walk() { task_.await_walk(); }

  /// Waits for the census. Nothing changes if that throws.
  [[nodiscard]] Census take_census() { return task_.take(); }

  /// Starts counting. `roots` are all that is held now; `now` is the next commit.
  void adopt(Census census, std::span<const Ref> roots, Sequence now) {
    count_reachable(pool_.update_reader(), roots, census);
    if (!start_counting(census, opened_.frontier)) return;
    ledger_.drop(opened_.links(), now);
    const Space& space = allocator_.space();
    census.used.cover(space.frontier());
    if (space.frontier() > opened_.frontier) {
      space.used().for_each_run(true, opened_.frontier, space.frontier(), [&](Extent allocated) {
        census.used.for_each_run(false, allocated.first, allocated.end(),
                                 [&](Extent dead) { limbo_.retire({dead, opened_.sequence + 1, now}); });
      });
    }
    note_live();
  }

  /// As `adopt`, for a writer that takes turns. `held` is what it holds beyond the newest version. False if it has to
  /// start over.
  [[nodiscard]] bool adopt_and_follow(Census census, std::span<const Ref> held) {
    const std::uint64_t frontier = allocator_.space().frontier();
    census.used.cover(frontier);
    allocator_.start_over(allocator_.pool_size(), frontier);
    if (!start_counting(census, frontier)) return true;
    const std::optional<HeldVersion> newest = follow_way(HeldVersion::of(opened_));
    if (!newest || !ledger_.follow({}, newest->sequence, held, newest->sequence + 1, claimer())) return false;
    note_live();
    return true;
  }

  /// Catches up with other writers, from `base` to `newest`. False if it has to start over.
  [[nodiscard]] bool follow(const CommitRecord& base, const CommitRecord& newest) {
    allocator_.reach(newest.pool_size(), newest.frontier);
    take_pins();
    limbo_.release_all();
    if (!follow_way(HeldVersion::of(base))) return false;
    if (!allocator_.recede(newest.pool_size(), newest.frontier)) return false;
    note_live();
    return true;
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
    if (is_due && counting()) tell_live(false);
  }

  /// Leaves a note for other processes, once the old one is far enough out. It must be counting.
  void tell_live(bool exactly) {
    const std::uint64_t live = live_units();
    if (std::max(live, noted_live_) - std::min(live, noted_live_) < (live / 64) + (page_size / unit_size) &&
        noted_live_ != 0 && !exactly)
      return;
    try {
      write_live_note(pool_.file(), noted_live_ = live);
    } catch (const Error&) {  // NOLINT(bugprone-empty-catch): it is only for show
    }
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
    known_live_.store(live_units(), std::memory_order_relaxed);
  }

  /// Frees what `census` leaves free before `end`. False if it is incomplete, and nothing will ever be freed.
  bool start_counting(const Census& census, std::uint64_t end) {
    opened_ = without_damaged_census(pool_.update_reader(), opened_);
    allocator_.set_ceiling(0);
    state_ = census.damaged == 0 ? State::counting : State::blind;
    if (!counting()) return false;

    census.shared.for_each([&](Ref node, std::uint64_t links) { ledger_.set_shared(node, links); });
    survey(true);
    FreeSpaceReader free_space(pool_.medium());
    const std::optional<Sequence> old_pin = limbo_.newest_pin_before(opened_.sequence);
    census.used.for_each_run(false, first_node_unit, end, [&](Extent gap) {
      old_pin ? sift(gap, *old_pin, free_space) : allocator_.space().release_stretch(gap);
    });
    return true;
  }

  [[nodiscard]] std::function<bool(Extent)> claimer() {
    return [this](Extent extent) { return allocator_.space().claim(extent); };
  }

  /// Takes the accounts from `version` to the newest one, and returns that; or nothing if it fails.
  std::optional<HeldVersion> follow_way(HeldVersion version) {
    for (const HeldVersion& next : turns_->way_from_base()) {
      if (!ledger_.follow(version.links, version.sequence, next.links, next.sequence, claimer())) return std::nullopt;
      ledger_.bury(~std::size_t{0});
      version = next;
    }
    return version;
  }

  void survey(bool thorough) {
    if (turns_ != nullptr) {
      try {
        turns_->update_table(thorough);
      } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the next commit insists on it
      }
      return take_pins();
    }
    pins_.clear();
    versions_.find_pins(pins_);
    foreign_pins_.find(pins_, versions_.current(), thorough);
    limbo_.survey(pins_, versions_.current());
  }

  void take_pins() {
    pins_.clear();
    turns_->find_pins(pins_);
    limbo_.survey(pins_, turns_->surveyed());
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
  Turns* turns_;
  ForeignPins foreign_pins_;
  Limbo limbo_;
  Ledger ledger_;
  CensusTask task_;
  State state_ = State::waiting;
  std::vector<PinnedRange> pins_;
  std::uint64_t noted_live_;
  std::atomic<std::uint64_t> known_live_ = 0;
};

}  // namespace modstore::internal
