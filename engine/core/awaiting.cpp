// Waiting for a turn and for a commit, by blocking, suspending or being called back.

module modstore;

import modstore.std;
import modstore.commit;
import :core;
import :strands;

namespace modstore::detail {

/// A suspended coroutine. It lives apart from the frame, so that a host may destroy the frame while it waits.
class Suspended : public internal::Waiter {
 public:
  explicit Suspended(std::coroutine_handle<> handle) : handle_(handle) { loop = internal::Loop::current(); }

  void run() noexcept override {
    if (handle_) handle_.resume();
  }
  void cancel() { handle_ = nullptr; }

 protected:
  std::coroutine_handle<> handle_;
};

namespace {

class TurnWaiter final : public Suspended {
 public:
  TurnWaiter(std::coroutine_handle<> handle, std::shared_ptr<Core> core, const void* strand)
      : Suspended(handle), core_(std::move(core)), strand_(strand) {}

  /// True if the wait is over. Otherwise this runs again later, perhaps at once on another thread.
  bool attempt(bool has_waited) noexcept {
    try {
      const std::optional<internal::Turn> turn = core_->scheduler().try_begin(strand_, self.lock(), has_waited);
      if (!turn) return false;
      id_ = core_->start(*turn);
    } catch (...) {
      error_ = std::current_exception();
    }
    return true;
  }

  void run() noexcept override {
    if (!handle_) {
      core_->scheduler().pass_on();
    } else if (attempt(true)) {
      handle_.resume();
    }
  }

  [[nodiscard]] std::uint64_t result() const {
    if (error_) std::rethrow_exception(error_);
    return id_;
  }

  std::weak_ptr<TurnWaiter> self;

 private:
  std::shared_ptr<Core> core_;
  const void* strand_;
  std::uint64_t id_ = 0;
  std::exception_ptr error_;
};

class Callback final : public internal::Waiter {
 public:
  Callback(std::shared_ptr<Core> core, internal::Ticket ticket, std::function<void(std::exception_ptr)> done)
      : core_(std::move(core)), ticket_(std::move(ticket)), done_(std::move(done)) {}

  void run() noexcept override {
    std::exception_ptr error;
    try {
      core_->scheduler().wait(ticket_);
    } catch (...) {
      error = std::current_exception();
    }
    if (done_) done_(error);
  }

 private:
  std::shared_ptr<Core> core_;
  internal::Ticket ticket_;
  std::function<void(std::exception_ptr)> done_;
};

internal::Ticket as_ticket(const std::shared_ptr<void>& erased) {
  return std::static_pointer_cast<internal::Outcome>(erased);
}

Core& require_core(const std::shared_ptr<Core>& core) {
  if (!core)
    throw Error(ErrorCode::misuse, "the result of begin or commit was used after it had been consumed or moved from");
  return *core;
}

}  // namespace
}  // namespace modstore::detail

namespace modstore {

Begin::~Begin() {
  if (suspended_) suspended_->cancel();
}

Transaction Begin::wait() {
  const std::uint64_t id = detail::require_core(core_).begin();
  return {std::move(core_), id};
}

bool Begin::suspend(std::coroutine_handle<> handle, const detail::Strand* strand) {
  detail::Core& core = detail::require_core(core_);
  internal::Scheduler& scheduler = core.scheduler();
  const void* identity = strand != nullptr ? static_cast<const void*>(strand) : handle.address();
  if (const std::optional<internal::Turn> turn = scheduler.try_begin(identity, nullptr, false)) {
    id_ = core.start(*turn);
    return false;
  }
  const void* holder = scheduler.holder_strand();
  if (holder == identity || detail::within(strand, holder) || (holder == nullptr && scheduler.held_by_this_thread())) {
    detail::enter_strand(strand);
    core.fail(
        ErrorCode::misuse,
        "begin was called inside a transaction, and would wait for it for ever; pass the open transaction on instead");
  }
  if (!scheduler.can_suspend()) {
    id_ = core.begin();
    return false;
  }
  const auto waiter = std::make_shared<detail::TurnWaiter>(handle, core_, identity);
  waiter->self = waiter;
  suspended_ = waiter;
  return !waiter->attempt(false);
}

Transaction Begin::await_resume() {
  if (suspended_) id_ = static_cast<const detail::TurnWaiter&>(*std::exchange(suspended_, nullptr)).result();
  return {std::move(core_), id_};
}

Commit& Commit::operator=(Commit other) noexcept {
  std::swap(core_, other.core_);
  std::swap(ticket_, other.ticket_);
  std::swap(suspended_, other.suspended_);
  std::swap(heard_, other.heard_);
  return *this;
}

Commit::~Commit() {
  if (suspended_) suspended_->cancel();
  if (!core_ || heard_) return;
  try {
    core_->scheduler().hurry(detail::as_ticket(ticket_));
  } catch (...) {  // NOLINT(bugprone-empty-catch): the next commit or the close takes it along
  }
}

void Commit::wait() {
  detail::require_core(core_).require_may_block();
  await_resume();
}

void Commit::then(std::function<void(std::exception_ptr)> done) {
  internal::Scheduler& scheduler = detail::require_core(core_).scheduler();
  const internal::Ticket ticket = detail::as_ticket(ticket_);
  const auto callback = std::make_shared<detail::Callback>(core_, ticket, std::move(done));
  heard_ = true;
  if (!scheduler.subscribe(ticket, callback)) scheduler.wake(callback);
}

bool Commit::await_ready() const { return !detail::require_core(core_).scheduler().can_suspend() || !ticket_; }

bool Commit::await_suspend(std::coroutine_handle<> handle) {
  suspended_ = std::make_shared<detail::Suspended>(handle);
  return core_->scheduler().subscribe(detail::as_ticket(ticket_), suspended_);
}

void Commit::await_resume() {
  heard_ = true;
  suspended_ = nullptr;
  core_->scheduler().wait(detail::as_ticket(ticket_));
}

}  // namespace modstore
