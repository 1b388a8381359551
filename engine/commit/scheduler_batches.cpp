// The scheduler's second half: who commits.

module modstore.commit;

import modstore.std;

namespace modstore::internal {
namespace {

/// Where a fence is slow, a batch this large takes about as long to build as to sync, so the two are overlapped.
constexpr std::size_t overlap_transactions = 512;

/// The background thread ends when it has had nothing to do for this long, so an idle pool costs no stack.
constexpr std::chrono::milliseconds background_patience{500};

std::exception_ptr outcome_unknown(const std::string& path, const std::string& cause) {
  const std::string prefix = path + ": ";
  return std::make_exception_ptr(
      failure(ErrorCode::outcome_unknown, path,
              "a commit failed part way (" + cause.substr(cause.starts_with(prefix) ? prefix.size() : 0) +
                  "). It may or may not be durable; reads go on, but reopen the pool to find out and to write again"));
}

}  // namespace

/// Calls one of the scheduler's members, if the scheduler is still there.
class Scheduler::Errand final : public Job {
 public:
  Errand(std::weak_ptr<Scheduler> scheduler, void (Scheduler::*member)())
      : scheduler_(std::move(scheduler)), member_(member) {}

  void run() noexcept override {
    if (const std::shared_ptr<Scheduler> scheduler = scheduler_.lock()) ((*scheduler).*member_)();
  }

 private:
  std::weak_ptr<Scheduler> scheduler_;
  void (Scheduler::*member_)();
};

void Scheduler::Batch::clear() {
  ticket = nullptr;
  transactions = 0;
  demand = Demand::only_drops_snapshots;
  spilled = for_background = executor_asked = false;
  waiters.clear();
}

/// Runs `work` on the committer with `lock` released, and returns the error that users should see, if any.
template <class Work>
std::exception_ptr Scheduler::as_leader(Lock& lock, Work work) {
  std::exception_ptr error;
  bool fatal = false;
  leading_ = true;
  lock.unlock();
  try {
    work();
  } catch (const Refusal& refusal) {
    error = std::make_exception_ptr(refusal.error);
  } catch (const std::exception& cause) {
    error = outcome_unknown(path_, cause.what());
    fatal = true;
  }
  lock.lock();
  leading_ = false;
  if (fatal) broken_ = error;
  leader_done_.notify_all();
  return error;
}

/// Commits the open batch. Releases `lock` meanwhile. A caller that is `in_turn` runs no waiter, which would find
/// itself inside a transaction.
void Scheduler::lead(Lock& lock, bool in_turn) {
  std::swap(open_, in_flight_);
  const std::exception_ptr error =
      as_leader(lock, [this, roots = head_] { committer_.commit(roots, in_flight_.demand); });

  Waiters woken;
  conclude(in_flight_, error, woken);
  if (error) [[unlikely]] {
    if (open_.ticket) conclude(open_, error, woken);
    if (turn_taken_) doomed_ = error;
    head_ = committer_.roots();
    if (broken_) wake_all(woken);
  }
  reset_if_quiet();
  wake_next(woken);
  if (open_.for_background) background_wanted_.notify_one();
  if (in_turn && !executor_) {
    for (const std::shared_ptr<Waiter>& waiter : woken) {
      if (!waiter->loop) after_turn_.push_back(waiter);
    }
    std::erase_if(woken, [](const std::shared_ptr<Waiter>& waiter) { return !waiter->loop; });
  }
  if (woken.empty()) return;
  lock.unlock();
  dispatch(woken);
  lock.lock();
}

void Scheduler::conclude(Batch& batch, const std::exception_ptr& error, Waiters& woken) {
  batch.ticket->done = true;
  if (error) {
    batch.ticket->error = error;
    if (batch.spilled) committer_.abandon_spill();
  } else {
    transactions_.store(transactions() + batch.transactions, std::memory_order_relaxed);
    spare_ticket_ = std::move(batch.ticket);
  }
  woken.insert(woken.end(), std::make_move_iterator(batch.waiters.begin()),
               std::make_move_iterator(batch.waiters.end()));
  batch.clear();
}

void Scheduler::lead_or_wait(Lock& lock, bool in_turn) {
  if (leading_) {
    leader_done_.wait(lock);
  } else {
    lead(lock, in_turn);
  }
}

void Scheduler::drain(Lock& lock, bool in_turn) {
  while (leading_ || open_.ticket) lead_or_wait(lock, in_turn);
}

void Scheduler::wait(const Ticket& ticket) {
  if (!ticket) return;
  Lock lock(mutex_);
  while (!ticket->done) lead_or_wait(lock);
  if (ticket->error) std::rethrow_exception(ticket->error);
}

/// Whether the open turn has nothing ahead of it, and nobody behind it to share a commit with.
bool Scheduler::alone() const { return !leading_ && !open_.ticket && blocked_threads_ == 0 && turn_waiters_.empty(); }

void Scheduler::commit(const Roots& roots, Demand demand, bool spilled) {
  Lock lock(mutex_);
  if (slow_fences_ || !alone() || spilled || closed_ || broken_ || doomed_) {
    lock.unlock();
    return wait(submit(roots, demand, spilled));
  }
  // The fence is over before another transaction could be built, so this one keeps the turn and needs no batch.
  const std::exception_ptr error = as_leader(lock, [&] { committer_.commit(roots, demand); });
  if (!error) transactions_.store(transactions() + 1, std::memory_order_relaxed);
  end_turn(lock);
  if (!error) return;
  lock.lock();
  throw_in_turn(lock, error);
}

bool Scheduler::subscribe(const Ticket& ticket, std::shared_ptr<Waiter> waiter) {
  if (!ticket) return false;
  Lock lock(mutex_);
  if (ticket->done) return false;
  if (ticket != open_.ticket) {
    in_flight_.waiters.push_back(std::move(waiter));
    return true;
  }
  arrange_leader(lock, open_.waiters.emplace_back(std::move(waiter))->loop);
  return true;
}

void Scheduler::start(const Ticket& ticket) {
  Lock lock(mutex_);
  if (!ticket || ticket != open_.ticket) return;
  if (can_suspend()) {
    arrange_leader(lock, Loop::current());
  } else if (!alarm_set_for_) {
    set_alarm(lock);
  }
}

/// May release `lock`.
void Scheduler::set_alarm(Lock& lock) {
  if (closed_ || !open_.ticket) return;
  try {
    if (!alarm_) alarm_ = Alarm::of_process();
    if (alarm_) {
      alarm_->set(std::make_shared<Errand>(self_, &Scheduler::on_alarm));
      alarm_set_for_ = open_.ticket;
      return;
    }
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the batch then starts at once
  }
  hand_to_background(lock);
}

void Scheduler::on_alarm() {
  Lock lock(mutex_);
  if (std::exchange(alarm_set_for_, nullptr) == open_.ticket) {
    hand_to_background(lock);
  } else {
    set_alarm(lock);
  }
}

void Scheduler::hurry(const Ticket& ticket) {
  Lock lock(mutex_);
  if (ticket && ticket == open_.ticket) hand_to_background(lock);
}

/// Has the open batch led once whatever else is ready to run has had its chance to join. May release `lock`.
void Scheduler::arrange_leader(Lock& lock, const std::shared_ptr<Loop>& loop) {
  if (!open_.ticket || open_.for_background) return;
  const bool on_loop = loop && loop == Loop::current();
  if ((slow_fences_ && open_.transactions >= overlap_transactions) || (!on_loop && !executor_)) {
    hand_to_background(lock);
  } else if (on_loop) {
    if (!idle_job_) idle_job_ = std::make_shared<Errand>(self_, &Scheduler::lead_from_loop);
    loop->when_idle(idle_job_);
  } else if (!std::exchange(open_.executor_asked, true)) {
    const std::shared_ptr<Scheduler> self = self_.lock();  // The waiter may be resumed as soon as the lock is free.
    const Ticket ticket = open_.ticket;
    lock.unlock();
    executor_([self, ticket] { self->hurry(ticket); });
  }
}

void Scheduler::lead_from_loop() {
  Lock lock(mutex_);
  if (!open_.ticket) return;
  if (leading_) {
    hand_to_background(lock);
  } else {
    lead(lock);
  }
}

/// Where the system has no thread to give, the caller leads. May release `lock`.
void Scheduler::hand_to_background(Lock& lock) {
  if (closed_ || open_.for_background) return;  // Closing commits the batch itself.
  if (!background_.joinable()) {
    const std::shared_ptr<Scheduler> self = self_.lock();
    try {
      background_ = std::thread([self] { self->serve_in_background(); });
    } catch (const std::system_error&) {
      for (const Ticket ticket = open_.ticket; !ticket->done;) lead_or_wait(lock);
      lock.unlock();  // While `self` lasts: a waiter may have dropped the engine.
      return;
    }
  }
  open_.for_background = true;
  background_wanted_.notify_one();
}

void Scheduler::serve_in_background() {
  Lock lock(mutex_);
  while (true) {
    const auto wanted = [&] { return closed_ || (open_.for_background && !leading_); };
    if (background_wanted_.wait_for(lock, background_patience, wanted)) {
      if (closed_) return;
      lead(lock);
    } else if (!open_.for_background) {
      return background_.detach();
    }
  }
}

/// Lets the holder of the turn lead: all that it builds on is durable afterwards.
void Scheduler::clear_the_way(Lock& lock) {
  drain(lock, true);
  require_writable();
  if (doomed_) std::rethrow_exception(doomed_);
}

void Scheduler::throw_in_turn(Lock& lock, const std::exception_ptr& error) {
  Waiters woken;
  if (broken_) wake_all(woken);
  lock.unlock();
  dispatch(woken);
  std::rethrow_exception(error);
}

void Scheduler::spill(std::span<Ref> roots, Demand demand) {
  Lock lock(mutex_);
  clear_the_way(lock);
  const std::exception_ptr error = as_leader(lock, [&] { committer_.spill(roots, demand); });
  if (error) throw_in_turn(lock, error);
  head_ = committer_.roots();
  workspace_.reset();
}

Version Scheduler::commit_ahead() {
  Lock lock(mutex_);
  clear_the_way(lock);
  return committer_.version();
}

Version Scheduler::commit_in_turn(const Roots& roots, Demand demand, bool counts) {
  Lock lock(mutex_);
  clear_the_way(lock);
  const std::exception_ptr error = as_leader(lock, [&] {
    committer_.commit(roots, demand);
    committer_.insist_on_seal();  // A pool in doubt reads its coordinator as another process would.
  });
  if (error) throw_in_turn(lock, error);
  head_ = committer_.roots();
  if (counts) transactions_.store(transactions() + 1, std::memory_order_relaxed);
  return committer_.version();
}

void Scheduler::refuse_writes(const std::exception_ptr& error) {
  Waiters woken;
  Lock lock(mutex_);
  if (!broken_) broken_ = error;
  wake_all(woken);
  lock.unlock();
  dispatch(woken);
}

void Scheduler::close() {
  Lock lock(mutex_);
  closed_ = true;
  open_turn_.store(0, std::memory_order_relaxed);
  drain(lock);
  if (std::exchange(committer_closed_, true)) return;
  const bool was_broken = broken_ != nullptr;
  const std::exception_ptr error = was_broken ? nullptr : as_leader(lock, [&] { committer_.close(); });
  committer_.halt();

  Waiters woken = std::exchange(after_turn_, {});
  wake_all(woken);
  background_wanted_.notify_one();
  std::thread background = std::move(background_);
  const std::shared_ptr<Alarm> alarm = std::move(alarm_);  // Its thread may need the lock to end.
  lock.unlock();
  if (background.get_id() == std::this_thread::get_id()) {
    background.detach();  // Closed from a completion callback. The thread holds the scheduler, and ends at once.
  } else if (background.joinable()) {
    background.join();
  }
  dispatch(woken);
  if (error) std::rethrow_exception(error);
}

}  // namespace modstore::internal
