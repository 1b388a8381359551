// The engine's commit point. docs/format.md gives the protocol and why it is right.

export module modstore.commit:committer;

import modstore.std;
import modstore.recovery;
import :census_task;
import :reclaimer;
import :versions;

export namespace modstore::internal {

/// Thrown when a placement finds no room, or none that it can trust. Nothing has changed, and the committer is as
/// usable as before. After any other exception it must not be used again.
struct Refusal {
  Error error;
};

struct CommitterOptions {
  std::uint64_t max_size = 0;
  bool census_in_background = true;
};

/// One thread at a time uses it, except where a member says otherwise.
class Committer {
 public:
  Committer(const Pool& pool, const CommitRecord& recovered, Versions& versions, const CommitterOptions& options)
      : pool_(pool),
        medium_(pool.medium()),
        versions_(versions),
        record_(recovered),
        allocator_(medium_, recovered.frontier, options.max_size),
        placer_(medium_, pool.reader()),
        reclaimer_(pool, recovered, allocator_, versions, options.census_in_background) {
    if (pool.tracer() != nullptr) pool.tracer()->start(recovered);
  }

  /// The newest roots, which are durable unless a commit has thrown.
  [[nodiscard]] inline const Roots& roots() const { return record_.roots; }
  [[nodiscard]] Version version() const { return {record_.sequence, record_.roots}; }

  /// Any thread may ask these two.
  [[nodiscard]] std::uint64_t commits() const { return commits_.load(std::memory_order_relaxed); }
  [[nodiscard]] const CensusTask& census_task() const { return reclaimer_.task(); }

  /// Makes the version that `shadows` describes durable, with one ordering point.
  inline void commit(const Roots& shadows, Demand demand) {
    commit_links({shadows.containers, shadows.system, {}}, demand);
  }

  /// Writes what `roots` can reach, unordered, and replaces each root with its address. They are held until the next
  /// spill or commit.
  void spill(std::span<Ref> roots, Demand demand) {
    allocate(roots, demand);
    placer_.write(next());
    medium_.publish();
    reclaimer_.settle(placer_, roots, spilled_, next());
    for (Ref& root : roots) root = Placer::resolve(root);
    spilled_.assign(roots.begin(), roots.end());
  }

  /// Says that the transaction that spilled will not commit. Any thread may call it.
  void abandon_spill() { spill_abandoned_.store(true, std::memory_order_release); }

  /// Saves the census, so that the next writer need not walk the pool, and makes the root word durable.
  void close() {
    if (!record_.census && record_.sequence > 1) commit_census();
    reclaimer_.cancel_census();
    if (commits() > 0) medium_.fence();
  }

  /// Stops background work, for a committer that has failed and cannot be closed.
  void halt() { reclaimer_.cancel_census(); }

 private:
  using Links = std::array<Ref, 3>;

  /// Closing waits for the census of a pool up to this size.
  static constexpr std::uint64_t quick_walk_size = std::uint64_t{64} << 20;

  [[nodiscard]] inline Sequence next() const { return record_.sequence + 1; }

  void commit_links(const Links& links, Demand demand) {
    allocate(links, demand);
    CommitRecord record = describe(links, placer_.write(next()));  // Unordered writes, to free space only.
    if (!spilled_.empty()) [[unlikely]]
      record.digest = digest_with_spills(record);
    pass_ordering_point(links, record);
    if (!spilled_.empty()) [[unlikely]]
      drop_spill();
  }

  inline void pass_ordering_point(const Links& links, CommitRecord& record) {
    const std::uint64_t seed = pool_.header().seed;
    record.checksum = record.expected_checksum(seed);
    for (std::size_t copy = 0; copy < ring_offsets.size(); ++copy) {
      std::memcpy(medium_.stage(record_offset(copy, record.sequence), sizeof record), &record, sizeof record);
    }
    // Bookkeeping fills the wait. It frees nothing that this commit or the one before it needs.
    medium_.start_fence();
    reclaimer_.settle(placer_, links, record_.links(), record.sequence);
    record_ = record;
    medium_.fence();
    // Durable at the next fence. Until then the digest vouches for the commit.
    medium_.store_word(root_word_offset, root_word_for(record.sequence, seed));
    versions_.publish({record.sequence, record.roots});
    placer_.prefetch_tops();
    commits_.store(commits() + 1, std::memory_order_relaxed);
    reclaimer_.after_commit();
  }

  [[nodiscard]] inline CommitRecord describe(const Links& links, std::uint64_t digest) const {
    return {.sequence = next(),
            .roots = {Placer::resolve(links[0]), Placer::resolve(links[1])},
            .census = Placer::resolve(links[2]),
            .digest = digest,
            .size_steps = static_cast<std::uint32_t>(allocator_.pool_size() / size_step),
            .ceiling_steps = ceiling_steps(),
            .frontier = allocator_.space().frontier()};
  }

  /// The ceiling follows the space in use, not the file's size, so that crash after crash cannot raise it.
  [[nodiscard]] inline std::uint32_t ceiling_steps() const {
    if (!reclaimer_.counting()) return record_.ceiling_steps;
    return ceiling_steps_for(allocator_.pool_size() - (allocator_.space().free_units() * unit_size));
  }

  /// Some spilled nodes have been superseded since, so the digest is taken the way that recovery takes it.
  std::uint64_t digest_with_spills(const CommitRecord& record) {
    medium_.publish();
    const std::optional<std::uint64_t> digest = digest_of(pool_.reader(), record);
    if (!digest) fail(ErrorCode::io, pool_.path(), "nodes that were just written read back damaged; check the device");
    return *digest;
  }

  inline void allocate(std::span<const Ref> roots, Demand demand) {
    if (pool_.inherited()) [[unlikely]]
      throw Refusal{pool_.inherited_error()};
    if (spill_abandoned_.load(std::memory_order_acquire)) [[unlikely]]
      drop_spill();
    if (reclaimer_.awaits_census() && !reclaimer_.task().walking()) [[unlikely]]
      adopt_census();
    if (!placer_.allocate(roots, next(), allocator_, demand)) [[unlikely]]
      make_room(roots, demand);
    if (pool_.tracer() != nullptr) [[unlikely]]
      pool_.tracer()->allocated(placer_);
  }

  /// Tries ever more costly ways to find room. The last are commits that change nothing, after which more is free.
  void make_room(std::span<const Ref> roots, Demand demand) {
    if (reclaimer_.awaits_census()) adopt_census();
    while (true) {
      const bool more_after_commit = reclaimer_.squeeze(next()) || record_.census;
      if (placer_.allocate(roots, next(), allocator_, demand)) return;
      if (!more_after_commit) throw Refusal{allocator_.full()};
      commit_nothing();
    }
  }

  void commit_nothing() {
    const Links links = {record_.roots.containers, record_.roots.system, {}};
    static_cast<void>(placer_.allocate(links, next(), allocator_, Demand::only_removes));  // There are no shadows.
    CommitRecord record = describe(links, 0);
    pass_ordering_point(links, record);
  }

  void adopt_census() {
    record_ = without_damaged_census(pool_.reader(), record_);
    std::vector<Ref> held = spilled_;
    for (const Ref link : record_.links()) held.push_back(link);
    reclaimer_.adopt(take_census(), held, next());
  }

  Census take_census() {
    try {
      return reclaimer_.take_census();
    } catch (const Error& error) {
      if (error.code() == ErrorCode::corruption) throw Refusal{error};
      throw;
    }
  }

  void drop_spill() {
    reclaimer_.drop(spilled_);
    spilled_.clear();
    spill_abandoned_.store(false, std::memory_order_relaxed);
  }

  /// The census is only a shortcut, so a pool for which it is not at hand, or has no room, closes without it.
  /// It may lie in the reserve, because the next commit drops it.
  void commit_census() {
    if (spill_abandoned_.load(std::memory_order_acquire)) drop_spill();
    try {
      if (reclaimer_.awaits_census() && (!reclaimer_.task().walking() || medium_.size() <= quick_walk_size))
        adopt_census();
      if (!reclaimer_.counting() || !spilled_.empty()) return;
      Workspace workspace(pool_.reader());
      commit_links({record_.roots.containers, record_.roots.system, reclaimer_.save(workspace, next())},
                   Demand::only_removes);
    } catch (const Refusal&) {  // NOLINT(bugprone-empty-catch)
    }
  }

  const Pool& pool_;
  Medium& medium_;
  Versions& versions_;
  CommitRecord record_;
  Allocator allocator_;
  Placer placer_;
  Reclaimer reclaimer_;
  std::vector<Ref> spilled_;
  std::atomic<bool> spill_abandoned_ = false;
  std::atomic<std::uint64_t> commits_ = 0;
};

}  // namespace modstore::internal
