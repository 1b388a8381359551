// Finding a thread to lead a batch that no caller is blocked on.

module modstore.commit;

import modstore.std;

namespace modstore::internal {
namespace {

/// Where a fence is slow, a batch this large takes about as long to build as to sync, so the two are overlapped.
constexpr std::size_t overlap_transactions = 512;

/// The background thread ends when it has had nothing to do for this long, so an idle pool costs no stack.
constexpr std::chrono::milliseconds background_patience{500};

/// Set on a background thread.
thread_local const GroupCommit* works_for = nullptr;
thread_local bool has_retired = false;

class Errand final : public Waiter {
 public:
  Errand(std::weak_ptr<GroupCommit> commits, std::function<void(GroupCommit&)> work)
      : commits_(std::move(commits)), work_(std::move(work)) {}

  void run() noexcept override {
    if (const std::shared_ptr<GroupCommit> commits = commits_.lock()) work_(*commits);
  }

 private:
  std::weak_ptr<GroupCommit> commits_;
  std::function<void(GroupCommit&)> work_;
};

}  // namespace

/// A job that calls `work`, if this object is still there.
std::shared_ptr<Waiter> GroupCommit::errand(std::function<void(GroupCommit&)> work) const {
  return std::make_shared<Errand>(self_, std::move(work));
}

bool GroupCommit::subscribe(const Ticket& ticket, std::shared_ptr<Waiter> waiter) {
  if (!ticket) return false;
  const std::shared_ptr<GroupCommit> alive = self_.lock();  // The waiter may be resumed as soon as the mutex is free.
  Woken woken(*this);
  const MutexLock held(mutex_);
  if (ticket->done) return false;
  if (ticket == open_.ticket) {
    arrange_leader(open_.waiters.emplace_back(std::move(waiter))->loop, woken.waiters);
  } else {
    in_flight_.waiters.push_back(std::move(waiter));
  }
  return true;
}

void GroupCommit::start(const Ticket& ticket) {
  Woken woken(*this);
  const MutexLock held(mutex_);
  if (!ticket || ticket != open_.ticket) return;
  if (resumer_.can_suspend()) {
    arrange_leader(Loop::current(), woken.waiters);
  } else if (!alarm_set_for_) {
    set_alarm(woken.waiters);
  }
}

void GroupCommit::hurry(const Ticket& ticket) {
  Woken woken(*this);
  const MutexLock held(mutex_);
  if (ticket == open_.ticket) hand_to_background(woken.waiters);
}

/// Has the open batch led once whatever else is ready to run has had its chance to join.
void GroupCommit::arrange_leader(const std::shared_ptr<Loop>& loop, Waiters& woken) {
  if (open_.for_background) return;
  const bool on_loop = loop && loop->is_this_threads();
  if ((slow_fences_ && open_.transactions >= overlap_transactions) || (!on_loop && !resumer_.has_executor())) {
    hand_to_background(woken);
  } else if (on_loop) {
    if (!idle_job_) idle_job_ = errand(&GroupCommit::lead_from_loop);
    loop->when_idle(idle_job_);
  } else if (!std::exchange(open_.executor_asked, true)) {
    woken.push_back(errand([ticket = open_.ticket](GroupCommit& commits) { commits.hurry(ticket); }));
  }
}

void GroupCommit::lead_from_loop() {
  Woken woken(*this);
  const MutexLock held(mutex_);
  if (open_.ticket && !leading_) {
    lead(woken.waiters);
  } else {
    hand_to_background(woken.waiters);
  }
}

void GroupCommit::set_alarm(Waiters& woken) {
  if (closed_ || !open_.ticket) return;
  try {
    if (!alarm_) alarm_ = Alarm::of_process();
    if (alarm_) {
      alarm_->set(errand(&GroupCommit::on_alarm));
      alarm_set_for_ = open_.ticket;
      return;
    }
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): the batch then starts at once
  }
  hand_to_background(woken);
}

void GroupCommit::on_alarm() {
  Woken woken(*this);
  const MutexLock held(mutex_);
  if (std::exchange(alarm_set_for_, nullptr) == open_.ticket) {
    hand_to_background(woken.waiters);
  } else {
    set_alarm(woken.waiters);
  }
}

/// Where the system has no thread to give, the caller leads.
void GroupCommit::hand_to_background(Waiters& woken) {
  if (closed_ || !open_.ticket || open_.for_background) return;  // Closing commits the batch itself.
  if (wake_background()) {
    open_.for_background = true;
    return;
  }
  for (const Ticket ticket = open_.ticket; !ticket->done;) lead_or_wait(woken);
}

/// False if the system has no thread to give.
bool GroupCommit::wake_background() {
  try {
    if (!background_.joinable()) {
      background_ = std::thread([self = self_.lock()] {
        works_for = self.get();
        while (!has_retired && self->lead_in_background()) continue;
        if (!has_retired) return;
        const MutexLock held(self->mutex_);
        --self->retired_;
        self->leader_done_.notify_all();
      });
    }
  } catch (const std::exception&) {
    return false;
  }
  background_wanted_.notify_one();
  return true;
}

void GroupCommit::retire_from_background() {
  if (works_for != this || has_retired) return;
  const MutexLock held(mutex_);
  if (closed_) return;
  has_retired = true;
  ++retired_;
  background_.detach();
  if (open_.ticket || turn_waiter_) static_cast<void>(wake_background());
}

void GroupCommit::await_retired() {
  const MutexLock held(mutex_);
  while (retired_ > (works_for == this && has_retired ? 1 : 0)) mutex_.wait(leader_done_);
}

/// Waits for a batch and commits it, or for the turn. False if the thread is to end.
bool GroupCommit::lead_in_background() {
  Woken woken(*this);
  const MutexLock held(mutex_);
  while (!closed_) {
    if (open_.due && Clock::now() >= *open_.due) open_.for_background = true;
    if (turn_waiter_) {
      std::shared_ptr<Waiter> waiter = std::move(turn_waiter_);
      take_turn(woken.waiters);
      woken.waiters.push_back(std::move(waiter));
      return true;
    }
    if (open_.for_background && !leading_) {
      lead(woken.waiters);
      return true;
    }
    const Clock::time_point until =
        open_.due && !open_.for_background ? *open_.due : Clock::now() + background_patience;
    const bool in_time = mutex_.wait_until(background_wanted_, until);
    if (!in_time && !closed_ && !open_.for_background && !open_.due && !turn_waiter_) {
      background_.detach();
      break;
    }
  }
  return false;
}

}  // namespace modstore::internal
