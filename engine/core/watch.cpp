// Watches: what a wait looks at, and the three ways of waiting.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore::detail {
  using internal::Clock;

  class WatchState : public std::enable_shared_from_this<WatchState> {
   public:
    WatchState(std::shared_ptr<const Binding> binding, Until until)
        : binding_(std::move(binding)), until_(until), watchers_(core().watchers(listener_)), seen_(sight()) {}

    [[nodiscard]] Core& core() const { return *binding_->core; }
    [[nodiscard]] bool inherited() const { return watchers_.inherited(); }
    [[nodiscard]] bool cancelled() const { return cancelled_; }
    void ring() const { watchers_.ring(); }
    void keep(std::shared_ptr<internal::Lookout> lookout) const { watchers_.add(std::move(lookout), binding_->core); }

    void cancel() {
      cancelled_ = true;
      ring();
    }

    /// Whether the condition holds. A change that it `takes` does not count again.
    bool holds(bool takes) {
      const internal::MutexLock held(mutex_);
      if (unheard_) std::rethrow_exception(std::exchange(unheard_, nullptr));
      const Sight now = sight();
      if (until_ == Until::not_empty) return now.size != 0;
      if (now.is_same_as(seen_)) return false;
      if (takes) seen_ = now;
      return true;
    }

    bool wait(std::chrono::milliseconds timeout) {
      core().require_outside_transaction();
      if (timeout.count() > 0) core().require_may_block();
      const bool had_rung = silence_doorbell();
      bool found = false;
      try {
        watchers_.wait(internal::deadline_after(timeout), [&] { return cancelled() || (found = holds(true)); });
        if (had_rung) arm();
      } catch (...) {
        if (had_rung) ring_doorbell();
        throw;
      }
      return found;
    }

    int descriptor() {
      const internal::MutexLock held(mutex_);
      if (!doorbell_) {
        doorbell_.emplace(core().pool().path());
        doorbell_->ring();  // The host's first look puts a porter on duty.
        has_rung_ = true;
      }
      return doorbell_->descriptor();
    }

   private:
    /// A version of the container. The address of a node comes to be used again; that of a shadow too, in another
    /// arena.
    struct Sight {
      Ref head;
      internal::Sequence birth = 0;
      std::weak_ptr<const void> arena;
      std::uint64_t size = 0;

      [[nodiscard]] bool is_same_as(const Sight& other) const {
        return head == other.head && birth == other.birth && !arena.owner_before(other.arena) &&
               !other.arena.owner_before(arena);
      }
    };

    /// Rings the doorbell once.
    class Porter final : public internal::Lookout {
     public:
      explicit Porter(std::weak_ptr<WatchState> watch) : watch_(std::move(watch)) {}

      bool look() noexcept override {
        const std::shared_ptr<WatchState> watch = watch_.lock();
        try {
          if (watch && !watch->cancelled() && !watch->holds(false)) return false;
        } catch (...) {
          const internal::MutexLock held(watch->mutex_);
          watch->unheard_ = std::current_exception();
        }
        if (watch) watch->ring_doorbell();
        return true;
      }

     private:
      std::weak_ptr<WatchState> watch_;
    };

    [[nodiscard]] Sight sight() const {
      const Pin pin(core(), internal::Hold::snapshot);
      const Ref found = binding_->find(core().reader(), pin.version().roots.containers);
      if (!found) return {};
      const Head head(core().reader(), found);
      if (found.is_shadow()) return {.head = found, .arena = pin.shadows(), .size = head.size()};
      return {.head = found, .birth = head.node().birth(), .size = head.size()};
    }

    void arm() { keep(std::make_shared<Porter>(weak_from_this())); }

    void ring_doorbell() {
      const internal::MutexLock held(mutex_);
      if (doorbell_) doorbell_->ring();
      has_rung_ = true;
    }

    bool silence_doorbell() {
      const internal::MutexLock held(mutex_);
      if (doorbell_ && has_rung_) doorbell_->silence();
      return std::exchange(has_rung_, false);
    }

    std::shared_ptr<const Binding> binding_;
    const Until until_;
    std::shared_ptr<const void> listener_;
    internal::Watchers& watchers_;
    std::atomic<bool> cancelled_ = false;
    internal::Mutex mutex_;
    Sight seen_;
    std::exception_ptr unheard_;  // What a porter has met. A loss of deferred transactions is told only once.
    std::optional<internal::Doorbell> doorbell_;
    bool has_rung_ = false;  // If the doorbell has not, a porter is on duty.
  };

  /// A coroutine's wait.
  class Vigil final : public Suspended, public internal::Lookout {
   public:
    Vigil(std::coroutine_handle<> handle, std::shared_ptr<WatchState> watch)
        : Suspended(handle), watch_(std::move(watch)) {}

    bool look() noexcept override {
      if (abandoned_) return true;
      try {
        holds_ = !watch_->cancelled() && watch_->holds(true);
        if (!holds_ && !watch_->cancelled() && Clock::now() < deadline) return false;
      } catch (...) {
        error_ = std::current_exception();
      }
      watch_->core().resumer().resume({self.lock()});
      return true;
    }

    void abandon() {
      cancel();
      abandoned_ = true;
      watch_->ring();
    }

    [[nodiscard]] bool result() {
      if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
      return holds_;
    }

    std::weak_ptr<Vigil> self;

   private:
    std::shared_ptr<WatchState> watch_;
    std::atomic<bool> abandoned_ = false;
    bool holds_ = false;
    std::exception_ptr error_;
  };

}  // namespace modstore::detail

extern "C++" namespace modstore {
  Watch Engine::watch(const RawContainer& handle, Until until) const {
    const RawContainer own(handle, core().get());
    // A forked child has none of the threads that destroying it would wait for.
    const auto destroy = [](const detail::WatchState* state) {
      if (!state->inherited()) delete state;
    };
    return Watch(std::shared_ptr<detail::WatchState>(new detail::WatchState(own.binding_, until), destroy));
  }

  const std::shared_ptr<detail::WatchState>& Watch::state() const {
    if (!state_) throw Error(ErrorCode::misuse, "a watch was used after it had been moved from");
    if (state_->inherited())
      state_->core().fail(ErrorCode::misuse, "the watch was made before a fork; make another in this process");
    return state_;
  }

  bool Watch::wait(std::chrono::milliseconds timeout) const { return state()->wait(timeout); }
  void Watch::cancel() const { state()->cancel(); }
  bool Watch::cancelled() const { return state()->cancelled(); }
  int Watch::descriptor() const { return state()->descriptor(); }

  Watch::Next::~Next() {
    if (vigil_ && !state_->inherited()) vigil_->abandon();
  }

  bool Watch::Next::await_ready() {
    const bool suspends = timeout_.count() > 0 && state_->core().resumer().can_suspend();
    holds_ = state_->wait(suspends ? std::chrono::milliseconds() : timeout_);
    return holds_ || !suspends || state_->cancelled();
  }

  void Watch::Next::await_suspend(std::coroutine_handle<> handle) {
    const auto vigil = std::make_shared<detail::Vigil>(handle, state_);
    vigil->self = vigil_ = vigil;
    vigil->deadline = internal::deadline_after(timeout_);
    const std::shared_ptr<detail::WatchState> state = state_;
    state->keep(vigil);  // This object may be gone before that returns.
  }

  bool Watch::Next::await_resume() { return vigil_ ? std::exchange(vigil_, nullptr)->result() : holds_; }

}  // namespace modstore
