// The state of the one open transaction.

module modstore:draft;

import modstore.std;
import modstore.commit;
import :access;

namespace modstore::detail {

/// A version of a container that the transaction's roots do not lead to: a user's fork, or what an iterator reads.
struct Fork {
  std::shared_ptr<Core> core;
  internal::Ref head;
  bool iterated = false;                ///< An iterator points into its shadows, so they must outlive a spill.
  std::shared_ptr<const void> shadows;  ///< Holds them, after one.
};

class Draft {
 public:
  Draft(internal::Workspace& workspace, internal::Scheduler& scheduler, std::size_t memory_budget)
      : workspace_(workspace), scheduler_(scheduler), memory_budget_(memory_budget) {}

  inline void start(const internal::Turn& turn) {
    roots_ = turn.head;
    changed_ = spilled_ = false;
    demand_ = internal::Demand::only_drops_snapshots;
    spill_at_ = workspace_.used() + memory_budget_;
    if (failure_) failure_ = nullptr;
    if (!forks_.empty()) forks_.clear();
  }

  [[nodiscard]] inline const internal::Roots& roots() const { return roots_; }

  [[nodiscard]] inline const internal::Reader& reader() const { return workspace_.reader(); }

  /// An update that throws part way may leave shadows half changed, so the transaction can then only be discarded.
  inline void require_sound() const {
    if (failure_) [[unlikely]]
      std::rethrow_exception(failure_);
  }

  /// Calls `update(workspace, roots)`. Refs that the caller holds are stale afterwards.
  template <class Update>
  inline void change(internal::Demand demand, Update update) {
    try {
      const internal::Roots before = roots_;
      update(workspace_, roots_);
      changed_ |= roots_ != before;
      if (demand < demand_) demand_ = demand;
      if (workspace_.used() > spill_at_) [[unlikely]]
        spill();
    } catch (const std::bad_alloc&) {
      failure_ = out_of_memory_;
      require_sound();
    } catch (...) {
      failure_ = std::current_exception();
      throw;
    }
  }

  [[nodiscard]] std::shared_ptr<Fork> fork(std::shared_ptr<Core> core, internal::Ref head, bool iterated) {
    workspace_.freeze();
    if (forks_.size() == forks_.capacity()) {
      std::erase_if(forks_, [](const std::weak_ptr<Fork>& fork) { return fork.expired(); });
      forks_.reserve(2 * forks_.size());
    }
    auto fork = std::make_shared<Fork>(Fork{std::move(core), head, iterated, nullptr});
    forks_.push_back(fork);
    return fork;
  }

  /// Ends the turn, whether it throws or not.
  inline internal::Ticket submit() {
    if (const std::exception_ptr failure = failure_) [[unlikely]] {
      withdraw();
      std::rethrow_exception(failure);
    }
    return changed_ ? scheduler_.submit(roots_, demand_, spilled_) : withdraw();
  }

  /// As `submit`, and waits for the commit.
  inline void commit() {
    if (changed_ && !failure_) [[likely]] {
      scheduler_.commit(roots_, demand_, spilled_);
    } else {
      scheduler_.wait(submit());
    }
  }

  inline internal::Ticket withdraw() noexcept { return scheduler_.withdraw(spilled_); }

  // For commits across pools, which commit more than once in a turn and then withdraw.

  [[nodiscard]] bool changed() const { return changed_; }

  /// Makes the roots durable and keeps the turn. `counts` says whether that completes a transaction.
  internal::Version commit_in_turn(bool counts) {
    const internal::Version durable = scheduler_.commit_in_turn(roots_, demand_, counts);
    roots_ = durable.roots;
    changed_ = spilled_ = false;
    return durable;
  }

  /// As above, for roots whose nodes are all in the pool already.
  void commit_roots_in_turn(const internal::Roots& roots, bool counts) {
    roots_ = roots;
    demand_ = internal::Demand::only_drops_snapshots;
    commit_in_turn(counts);
  }

 private:
  void spill() {
    std::vector<internal::Ref> roots = {roots_.containers, roots_.system};
    std::vector<std::shared_ptr<Fork>> forks;
    for (const std::weak_ptr<Fork>& weak : forks_) {
      std::shared_ptr<Fork> fork = weak.lock();
      if (!fork) continue;
      if (fork->iterated && fork->head.is_shadow()) fork->shadows = workspace_.retain();
      roots.push_back(fork->head);
      forks.push_back(std::move(fork));
    }
    scheduler_.spill(roots, demand_);
    spilled_ = true;
    spill_at_ = memory_budget_;
    roots_ = {roots[0], roots[1]};
    for (std::size_t i = 0; i < forks.size(); ++i) forks[i]->head = roots[i + 2];
  }

  internal::Workspace& workspace_;
  internal::Scheduler& scheduler_;
  std::size_t memory_budget_;
  std::size_t spill_at_ = 0;
  internal::Roots roots_;
  internal::Demand demand_ = internal::Demand::only_drops_snapshots;
  bool changed_ = false;
  bool spilled_ = false;
  std::exception_ptr failure_;
  const std::exception_ptr out_of_memory_ = std::make_exception_ptr(internal::out_of_memory(reader().path()));
  std::vector<std::weak_ptr<Fork>> forks_;
};

}  // namespace modstore::detail
