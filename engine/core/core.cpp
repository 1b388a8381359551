// Opening and closing a pool, and refusing what would hang.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore::detail {
  namespace {

  /// How long a pool stays mostly empty before it shrinks by itself.
  constexpr std::chrono::seconds sparse_for{5};

  internal::PoolOptions pool_options(const std::string& path, const Options& options) {
    if (path.empty() || path.find('\0') != std::string::npos) {
      throw Error(ErrorCode::invalid_argument, "the path of a pool must not be empty or contain a zero byte");
    }
    if (options.max_size != 0 && options.max_size < internal::min_pool_size) {
      internal::fail(ErrorCode::invalid_argument, path,
                     "max_size must be 0 or at least " + std::to_string(internal::min_pool_size) + " bytes");
    }
    using internal::MediumChoice;
    using internal::OpenMode;
    const OpenMode writing = options.create ? OpenMode::write_or_create : OpenMode::write;
    const MediumChoice forced = options.medium == Medium::pmem ? MediumChoice::pmem : MediumChoice::file;
    return {.mode = options.read_only ? OpenMode::read : writing,
            .medium = options.medium == Medium::automatic ? MediumChoice::automatic : forced,
            .reads = options.verify_reads ? internal::Verify::always : internal::Verify::once,
            .trace = internal::requested_trace()};
  }

  }  // namespace

  Writer::Writer(const internal::Pool& pool, const internal::CommitRecord& recovered, const Options& options,
                 internal::Countdown::Work shrink)
      : until_shrinking(sparse_for, std::move(shrink)),
        versions({recovered.sequence, recovered.roots}),
        committer(pool, recovered, versions,
                  {.max_size = options.max_size,
                   .census_in_background = !options.wait_for_recovery,
                   .on_sparse =
                       [this, shrinks = options.auto_shrink](bool sparse) { until_shrinking.set(sparse && shrinks); }}),
        workspace(pool.update_reader()),
        lock(pool.medium().kind() != internal::MediumKind::file),
        commits(internal::GroupCommit::create(pool, committer, workspace, lock, internal::Resumer(options.executor))),
        draft(workspace, *commits, std::min(options.memory_budget, ~std::size_t{0} / 2)) {}

  Core::Core(const std::string& path, const Options& options) : pool_(path, pool_options(path, options)) {
    if (!options.read_ahead) pool_.file().stop_read_ahead();
    if (options.read_only) {
      opened_ = follower_.emplace(pool_).pin();
      follower_->unpin(follow().sequence);  // A pool in doubt fails here, and not at its first read.
      follower_->unpin(opened_.record.sequence);
      return;
    }
    opened_ = internal::recover_and_settle(pool_);
    writer_ = std::make_unique<Writer>(pool_, opened_.record, options,
                                       [this](const std::atomic<bool>& stop) { return shrink_if_sparse(stop); });
    pool_.file().lock(internal::serving_lock, internal::LockMode::exclusive);
    at_open_ = stats();
  }

  Core::~Core() {
    // A forked child has none of the writer's threads to end, and its mutexes may be held for ever.
    if (pool_.inherited()) static_cast<void>(writer_.release());  // NOLINT(bugprone-unused-return-value)
  }

  void Core::close() {
    if (pool_.inherited()) return;
    closed_ = true;  // Every step may be repeated, so a second caller does not return before the pool is free.
    if (!writer_) {
      pool_.file().lock(internal::reader_lock, internal::LockMode::none);
      return;
    }
    std::exception_ptr error;
    bool is_first = true;
    try {
      is_first = writer_->commits->close();
    } catch (...) {
      error = std::current_exception();
    }
    if (is_first) writer_->until_shrinking.stop();  // Two engine threads that close must not wait for each other.
    share_pins();
    pool_.file().lock(internal::serving_lock, internal::LockMode::none);
    pool_.file().lock(internal::writer_lock, internal::LockMode::none);
    pool_.file().lock(internal::deciding_locks, internal::LockMode::none);
    if (error) std::rethrow_exception(error);
  }

  /// Pins the newest version of a pool that is open read-only.
  internal::Version Core::follow() {
    while (true) {
      const internal::CommitRecord record = follower_->pin().record;
      try {
        return {record.sequence, doubt_reader_.visible_roots(record)};
      } catch (...) {
        follower_->unpin(record.sequence);
        // A writer may have settled the pool meanwhile, and the coordinator forgotten. Then a newer version is pinned.
        const internal::Sequence newest = follower_->pin().record.sequence;
        follower_->unpin(newest);
        if (newest == record.sequence) throw;
      }
    }
  }

  /// For a pin that met the closing. That may have seen it on any version from `first` to `last`, which it is on.
  void Core::refuse_pin(internal::Versions::Slot slot, internal::Sequence first, internal::Sequence last) {
    slot != nullptr ? internal::Versions::unpin_slot(slot) : writer_->versions.unpin_by_count(last);
    for (internal::Sequence seen = first; seen <= last; ++seen) unshare_pin(seen);
    throw_closed();
  }

  /// For a pin without a slot.
  void Core::unpin_slowly(internal::Sequence version) noexcept {
    if (!writer_) return follower_->unpin(version);
    writer_->versions.unpin_by_count(version);
    if (closed_) unshare_pin(version);
  }

  /// Snapshots outlive their engine. So that the next writer spares them, they pin as other processes' readers do.
  void Core::share_pins() noexcept {
    try {
      const internal::MutexLock held(shared_pins_mutex_);
      std::vector<internal::PinnedRange> pins;
      writer_->versions.find_pins(pins);
      for (const internal::PinnedRange& pin : pins)
        pool_.file().lock(internal::pin_lock(pin.first, pin.last), internal::LockMode::shared);
    } catch (...) {  // NOLINT(bugprone-empty-catch): out of memory or locks, with nobody to tell
    }
  }

  void Core::unshare_pin(internal::Sequence version) noexcept {
    try {
      const internal::MutexLock held(shared_pins_mutex_);
      if (!writer_->versions.is_pinned(version))
        pool_.file().lock(internal::pin_lock(version, version), internal::LockMode::none);
    } catch (...) {  // NOLINT(bugprone-empty-catch): the lock then lasts until the file is closed
    }
  }

  Stats Core::stats() const {
    const internal::Medium& medium = pool_.medium();
    const internal::Whereabouts whereabouts = pool_.file().whereabouts();
    return {
        .transactions = writer_ ? writer_->commits->transactions() : 0,
        .commits = writer_ ? writer_->committer.commits() : 0,
        .ordering_points = medium.ordering_points() - at_open_.ordering_points,
        .bytes_written = medium.bytes_written() - at_open_.bytes_written,
        .pool_size = medium.size(),
        .medium = medium.kind() == internal::MediumKind::file ? Medium::file : Medium::pmem,
        .emulated = medium.kind() == internal::MediumKind::emulated_pmem,
        .unlinked = whereabouts == internal::Whereabouts::unlinked || whereabouts == internal::Whereabouts::replaced};
  }

  RecoveryReport Core::recovery_report() const {
    using LastCommit = RecoveryReport::LastCommit;
    const LastCommit unsealed =
        opened_.verdict == internal::Verdict::verified ? LastCommit::verified : LastCommit::discarded;
    return {.created = pool_.created(),
            .clean_shutdown = opened_.clean(),
            .last_commit = opened_.verdict == internal::Verdict::sealed ? LastCommit::sealed : unsealed,
            .version = opened_.record.sequence,
            .rebuilding = writer_ && writer_->committer.census_task().walking(),
            .damaged_nodes = writer_ ? writer_->committer.census_task().damaged_nodes() : 0};
  }

  std::uint64_t Core::begin() { return take_turn(); }

  [[gnu::always_inline]] inline std::uint64_t Core::take_turn() {
    internal::WriterLock& lock = writer().lock;
    if (lock.transaction() != 0 && (lock.held_by_this_thread() || inside_transaction()) && !closed_) [[unlikely]] {
      fail(ErrorCode::misuse,
           "this thread has a transaction open, and a second would wait for it for ever; "
           "make the update through the open one, as tx[handle]");
    }
    require_may_block();
    const std::uint64_t id = lock.acquire();
    writer_->draft.start();
    return id;
  }

  std::uint64_t Core::try_begin(const void* strand, const std::shared_ptr<internal::Waiter>& waiter, bool has_waited) {
    const std::uint64_t id = writer().lock.try_acquire(strand, waiter, has_waited);
    if (id != 0) writer_->draft.start();
    return id;
  }

  std::uint64_t Core::apply_alone(const Operation& operation) {
    static_cast<void>(take_turn());
    return writer_->draft.apply_and_commit(operation);
  }

  void Core::refuse_to_block() const {
    fail(ErrorCode::misuse,
         "a blocking update inside engine.run would hold up every coroutine; "
         "use co_await engine.begin() and co_await tx.commit()");
  }

  void Core::refuse_inside_transaction() const {
    if (closed_) return;  // The caller goes on to say that.
    fail(ErrorCode::misuse,
         "a handle or the engine was used directly inside a transaction, whose updates it cannot see; "
         "go through the transaction, as tx[handle], or read a snapshot");
  }

  void Core::throw_inherited() const { throw pool_.inherited_error(); }

  void Core::throw_read_only() const {
    if (closed_) throw_closed();
    fail(ErrorCode::read_only, "the pool is open read-only; open it for writing to update it");
  }

  void Core::throw_ended() const {
    if (closed_) throw_closed();
    fail(ErrorCode::misuse, "a transaction, or a shadow or iterator from it, was used after the transaction ended");
  }

  void Core::throw_closed() const { fail(ErrorCode::closed, "the engine is closed"); }

}  // namespace modstore::detail
