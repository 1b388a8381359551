// Turns and batches. One transaction at a time has the turn and builds on the head: the version that all before it
// made. Submitting adds it to the open batch. One thread at a time leads: it takes the open batch and commits it,
// while the next batch is built on top.
//
// No timer forms batches. A blocking caller leads as soon as nobody else does. A loop leads when it has nothing ready.
// A background thread, started on first need, leads for hosts with their own executor and for batches that are full.
// An alarm hands it a batch that nobody has come to wait for.

export module modstore.commit:scheduler;

import modstore.std;
import modstore.recovery;
import :alarm;
import :committer;
import :loop;
import :versions;

export namespace modstore::internal {

/// Something suspended. It runs on its loop if it has one, else on the host's executor, else on whoever wakes it.
class Waiter : public Job {
 public:
  std::shared_ptr<Loop> loop;
};

/// How a batch ended. Only the scheduler looks inside.
struct Outcome {
  bool done = false;
  std::exception_ptr error;
};

/// What a transaction has to wait for. Null if all that it read and wrote is durable already.
using Ticket = std::shared_ptr<Outcome>;

struct Turn {
  std::uint64_t id;
  Roots head;
};

/// Any thread may use it. Once it is closed it no longer touches the committer or the workspace.
class Scheduler {
 public:
  using Executor = std::function<void(std::function<void()>)>;

  static std::shared_ptr<Scheduler> create(const Pool& pool, Committer& committer, Workspace& workspace,
                                           Executor executor);

  /// Waits for the turn.
  Turn begin();
  /// Takes the turn for `strand` if it is to be had. If not, `waiter`, unless null, runs when it is worth trying again.
  std::optional<Turn> try_begin(const void* strand, const std::shared_ptr<Waiter>& waiter, bool has_waited);
  /// For a waiter that was woken and no longer wants the turn.
  void pass_on();

  /// The turn that is open, or 0.
  [[nodiscard]] inline std::uint64_t open_turn() const { return open_turn_.load(std::memory_order_relaxed); }
  [[nodiscard]] inline bool held_by_this_thread() const {
    return holder_thread_.load(std::memory_order_relaxed) == std::this_thread::get_id();
  }
  /// Null for a turn that was taken by `begin`.
  [[nodiscard]] inline const void* holder_strand() const { return holder_strand_.load(std::memory_order_relaxed); }

  /// Ends the turn, and adds `roots` to the open batch.
  Ticket submit(const Roots& roots, Demand demand, bool spilled);
  /// As `submit` and then `wait`.
  void commit(const Roots& roots, Demand demand, bool spilled);
  /// Ends the turn without a change.
  Ticket withdraw(bool spilled) noexcept;
  /// For the holder of the turn: commits all that is ahead of it, then spills `roots` and forgets every shadow.
  void spill(std::span<Ref> roots, Demand demand);

  /// For the holder of the turn: commits all that is ahead of it, and returns the version that this leaves.
  Version commit_ahead();
  /// As `commit_ahead`, and then commits `roots` alone. The turn stays open. `counts` adds to `transactions`.
  Version commit_in_turn(const Roots& roots, Demand demand, bool counts);
  /// Fails every later write with `error`, as after a failure of the medium.
  void refuse_writes(const std::exception_ptr& error);

  /// Blocks until the ticket's batch has ended, and throws if it failed.
  void wait(const Ticket& ticket);
  /// Runs `waiter` once the ticket's batch has ended. False, with nothing arranged, if it has already.
  bool subscribe(const Ticket& ticket, std::shared_ptr<Waiter> waiter);
  /// Runs `waiter` where waiters run.
  void wake(std::shared_ptr<Waiter> waiter);
  /// Sees to it that the ticket's batch is committed soon, and leaves its owner a moment to do that by waiting.
  void start(const Ticket& ticket);
  /// Sees to it that the ticket's batch is committed at once, though nobody waits for it.
  void hurry(const Ticket& ticket);

  /// Whether a coroutine on this thread has somewhere to be resumed.
  [[nodiscard]] bool can_suspend() const { return executor_ || Loop::is_running(); }
  /// Transactions that changed something and are durable.
  [[nodiscard]] std::uint64_t transactions() const { return transactions_.load(std::memory_order_relaxed); }

  /// Commits what was submitted, fails what waits for a turn, and closes the committer. However many call it, from
  /// whichever thread or callback, the committer is closed when each returns.
  void close();

 private:
  using Lock = std::unique_lock<std::mutex>;
  using Waiters = std::vector<std::shared_ptr<Waiter>>;
  class Errand;

  struct Batch {
    Ticket ticket;  ///< Null while the batch is empty.
    std::size_t transactions = 0;
    Demand demand = Demand::only_drops_snapshots;
    bool spilled = false;
    bool for_background = false;
    bool executor_asked = false;
    Waiters waiters;

    void clear();
  };

  Scheduler(const Pool& pool, Committer& committer, Workspace& workspace, Executor executor);

  [[nodiscard]] bool batch_is_full() const;
  [[nodiscard]] bool alone() const;
  void require_writable() const;
  [[nodiscard]] Error closed_error() const;
  Turn grant(const void* strand);
  void end_turn(Lock& lock);
  void reset_if_quiet();
  void wake_next(Waiters& woken);
  void wake_all(Waiters& woken);
  void dispatch(Waiters& woken) noexcept;

  void lead(Lock& lock, bool in_turn = false);
  void lead_or_wait(Lock& lock, bool in_turn = false);
  void lead_from_loop();
  void set_alarm(Lock& lock);
  void on_alarm();
  void drain(Lock& lock, bool in_turn = false);
  void clear_the_way(Lock& lock);
  [[noreturn]] void throw_in_turn(Lock& lock, const std::exception_ptr& error);
  template <class Work>
  std::exception_ptr as_leader(Lock& lock, Work work);
  void conclude(Batch& batch, const std::exception_ptr& error, Waiters& woken);
  void arrange_leader(Lock& lock, const std::shared_ptr<Loop>& loop);
  void hand_to_background(Lock& lock);
  void serve_in_background();

  std::weak_ptr<Scheduler> self_;
  const std::string path_;
  const bool slow_fences_;
  Committer& committer_;
  Workspace& workspace_;
  const Executor executor_;

  std::mutex mutex_;
  Roots head_;
  Batch open_;
  Batch in_flight_;
  Ticket spare_ticket_;
  bool leading_ = false;
  bool turn_taken_ = false;
  bool saturated_ = false;  // Shadows take too much memory; no turn is granted until all are committed and forgotten.
  bool closed_ = false;
  bool committer_closed_ = false;
  std::size_t blocked_threads_ = 0;  // Those that wait in `begin`.
  std::uint64_t turns_ = 0;
  std::exception_ptr doomed_;  // The batch that the open turn builds on has failed.
  std::exception_ptr broken_;  // The medium has failed.
  std::map<const Loop*, std::deque<std::shared_ptr<Waiter>>> turn_waiters_;  // By their loop, or null. None is empty.
  Waiters after_turn_;  // Callbacks that are due, and run when the open turn ends.
  std::condition_variable turn_free_;
  std::condition_variable leader_done_;
  std::condition_variable background_wanted_;
  std::thread background_;
  std::shared_ptr<Job> idle_job_;
  std::shared_ptr<Alarm> alarm_;
  Ticket alarm_set_for_;

  std::atomic<std::uint64_t> open_turn_ = 0;
  std::atomic<std::thread::id> holder_thread_;
  std::atomic<const void*> holder_strand_ = nullptr;
  std::atomic<std::uint64_t> transactions_ = 0;
};

}  // namespace modstore::internal
