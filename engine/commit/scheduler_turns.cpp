// The scheduler's first half: who builds.

module modstore.commit;

import modstore.std;

namespace modstore::internal {
namespace {

constexpr std::size_t max_batch_transactions = 4096;
constexpr std::size_t max_batch_bytes = std::size_t{8} << 20;

/// A callback that commits may be called back at once, and so on without end. Past some depth, each waits for the one
/// that it came from to return.
void run_here(const std::shared_ptr<Waiter>& waiter) {
  constexpr int max_depth = 8;
  thread_local int depth = 0;
  thread_local std::vector<std::shared_ptr<Waiter>>* queued = nullptr;
  if (depth == max_depth) return queued->push_back(waiter);
  std::vector<std::shared_ptr<Waiter>> next;
  auto* const outer = std::exchange(queued, &next);
  ++depth;
  waiter->run();
  while (!next.empty()) {
    for (const std::shared_ptr<Waiter>& each : std::exchange(next, {})) each->run();
  }
  --depth;
  queued = outer;
}

}  // namespace

Scheduler::Scheduler(const Pool& pool, Committer& committer, Workspace& workspace, Executor executor)
    : path_(pool.path()),
      slow_fences_(pool.medium().kind() == MediumKind::file),
      committer_(committer),
      workspace_(workspace),
      executor_(std::move(executor)),
      head_(committer.roots()) {}

std::shared_ptr<Scheduler> Scheduler::create(const Pool& pool, Committer& committer, Workspace& workspace,
                                             Executor executor) {
  std::shared_ptr<Scheduler> scheduler(new Scheduler(pool, committer, workspace, std::move(executor)));
  scheduler->self_ = scheduler;
  return scheduler;
}

bool Scheduler::batch_is_full() const { return saturated_ || open_.transactions >= max_batch_transactions; }

Error Scheduler::closed_error() const { return failure(ErrorCode::closed, path_, "the engine is closed"); }

void Scheduler::require_writable() const {
  if (closed_) throw closed_error();
  if (broken_) std::rethrow_exception(broken_);
}

Turn Scheduler::grant(const void* strand) {
  turn_taken_ = true;
  open_turn_.store(++turns_, std::memory_order_relaxed);
  holder_thread_.store(std::this_thread::get_id(), std::memory_order_relaxed);
  holder_strand_.store(strand, std::memory_order_relaxed);
  workspace_.freeze();
  return {turns_, head_};
}

Turn Scheduler::begin() {
  Lock lock(mutex_);
  while (true) {
    require_writable();
    if (!turn_taken_ && !batch_is_full()) return grant(nullptr);
    if (!turn_taken_ && !leading_) {
      lead(lock);
    } else {
      ++blocked_threads_;
      turn_free_.wait(lock);
      --blocked_threads_;
    }
  }
}

std::optional<Turn> Scheduler::try_begin(const void* strand, const std::shared_ptr<Waiter>& waiter, bool has_waited) {
  Lock lock(mutex_);
  require_writable();
  if (!turn_taken_ && !batch_is_full()) return grant(strand);
  if (waiter) {
    auto& line = turn_waiters_[waiter->loop.get()];
    line.insert(has_waited ? line.begin() : line.end(), waiter);
    if (!turn_taken_) arrange_leader(lock, waiter->loop);
  }
  return std::nullopt;
}

void Scheduler::pass_on() {
  Waiters woken;
  Lock lock(mutex_);
  wake_next(woken);
  lock.unlock();
  dispatch(woken);
}

Ticket Scheduler::submit(const Roots& roots, Demand demand, bool spilled) {
  Lock lock(mutex_);
  std::exception_ptr refusal = closed_ ? std::make_exception_ptr(closed_error()) : doomed_;
  if (!refusal && !open_.ticket) {
    try {
      open_.ticket = spare_ticket_.use_count() == 1 ? std::move(spare_ticket_) : std::make_shared<Outcome>();
      open_.ticket->done = false;
    } catch (...) {
      refusal = std::current_exception();
    }
  }
  if (refusal) [[unlikely]] {
    if (spilled && !closed_) committer_.abandon_spill();
    end_turn(lock);
    std::rethrow_exception(refusal);
  }
  head_ = roots;
  ++open_.transactions;
  open_.spilled |= spilled;
  open_.demand = std::min(open_.demand, demand);
  Ticket ticket = open_.ticket;
  end_turn(lock);
  return ticket;
}

Ticket Scheduler::withdraw(bool spilled) noexcept {
  Lock lock(mutex_);
  if (spilled && !closed_) committer_.abandon_spill();
  Ticket ticket = open_.ticket ? open_.ticket : in_flight_.ticket;
  if (doomed_) ticket = std::make_shared<Outcome>(Outcome{true, doomed_});  // What it read never became durable.
  end_turn(lock);
  return ticket;
}

/// Releases `lock`.
void Scheduler::end_turn(Lock& lock) {
  turn_taken_ = false;
  doomed_ = nullptr;
  open_turn_.store(0, std::memory_order_relaxed);
  holder_thread_.store({}, std::memory_order_relaxed);
  holder_strand_.store(nullptr, std::memory_order_relaxed);
  Waiters woken;
  woken.swap(after_turn_);
  if (!closed_) {
    saturated_ = workspace_.used() > max_batch_bytes;
    reset_if_quiet();
    wake_next(woken);
  }
  lock.unlock();
  if (!woken.empty()) dispatch(woken);
}

/// Shadows can be forgotten only when no transaction, batch or leader might look at one.
void Scheduler::reset_if_quiet() {
  if (turn_taken_ || leading_ || open_.ticket) return;
  head_ = committer_.roots();
  workspace_.reset();
  saturated_ = false;
}

/// The turn is not handed over. One waiter is woken on each loop and tries for it, so a busy loop holds no other up.
void Scheduler::wake_next(Waiters& woken) {
  if (turn_taken_) return;
  turn_free_.notify_one();
  for (auto line = turn_waiters_.begin(); line != turn_waiters_.end();) {
    woken.push_back(std::move(line->second.front()));
    line->second.pop_front();
    line = line->second.empty() ? turn_waiters_.erase(line) : ++line;
  }
}

void Scheduler::wake_all(Waiters& woken) {
  turn_free_.notify_all();
  for (const auto& [loop, line] : turn_waiters_) woken.insert(woken.end(), line.begin(), line.end());
  turn_waiters_.clear();
}

void Scheduler::wake(std::shared_ptr<Waiter> waiter) {
  Waiters woken = {std::move(waiter)};
  dispatch(woken);
}

void Scheduler::dispatch(Waiters& woken) noexcept {
  const std::shared_ptr<Scheduler> alive = self_.lock();  // A waiter that runs here may drop the engine.
  for (const std::shared_ptr<Waiter>& waiter : woken) {
    if (waiter->loop && waiter->loop->post(waiter)) continue;
    if (executor_) {
      executor_([waiter] { waiter->run(); });
    } else {
      run_here(waiter);
    }
  }
  woken.clear();
}

}  // namespace modstore::internal
