// Iteration: a tree cursor, and whatever keeps its version alive.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore {
  struct detail::CursorState {
    std::shared_ptr<const void> version;
    std::shared_ptr<Core> core;  ///< Only in a transaction. Otherwise `version` holds it.
    std::uint64_t transaction = 0;
    const Reader* reader = nullptr;
    Ref head;
    internal::Cursor position;
  };

  RawCursor RawContainer::past_last() const {
    RawCursor cursor;
    cursor.state_.reset(new detail::CursorState);
    detail::CursorState& state = *cursor.state_;
    const std::shared_ptr<detail::Core>& core = binding_->core;
    if (role() == Role::handle) {
      core->require_outside_transaction();
      auto pinned = std::make_shared<const detail::Pinned>(core);
      state.reader = &core->reader();
      state.head = binding_->locate(*state.reader, pinned->containers).ref();
      state.version = std::move(pinned);
    } else {
      const Reading reading(*this);
      state.reader = &reading.reader();
      state.head = reading.head().ref();
      state.version = snapshot_;
    }
    if (transaction_ != 0) {
      state.version = core->draft(transaction_).fork(state.head, true);
      state.core = core;
      state.transaction = transaction_;
      cursor.element_.in_transaction = true;
    }
    cursor.seek_end();
    return cursor;
  }

  RawCursor RawContainer::first() const {
    RawCursor cursor = past_last();
    cursor.state_->position = internal::Cursor::first(*cursor.state_->reader, cursor.state_->head);
    cursor.load();
    return cursor;
  }

  void RawCursor::Release::operator()(detail::CursorState* state) const noexcept { delete state; }

  RawCursor::State RawCursor::copy_state() const { return State(new detail::CursorState(*state_)); }

  void RawCursor::check(bool needs_element) const {
    if (element_.in_transaction) static_cast<void>(state_->core->draft(state_->transaction));
    if (!state_ || (needs_element && !valid())) {
      throw Error(ErrorCode::out_of_range, "an iterator was read or moved past the end of its container");
    }
  }

  inline void RawCursor::load() {
    const internal::Cursor& at = state_->position;
    element_.valid = false;  // It stays so if a damaged blob throws below.
    if (!at.valid()) return;
    element_.key = at.key();
    element_.value = at.value();
    element_.index = at.index();
    element_.valid = true;
  }

  void RawCursor::next() {
    static_cast<void>(element());
    element_.valid = false;
    state_->position.next();
    load();
  }

  void RawCursor::previous() {
    check(false);
    if (!valid()) seek_end();
    element_.valid = false;
    state_->position.previous();
    load();
  }

  void RawCursor::seek(std::string_view key) {
    check(false);
    state_->position = internal::Cursor::lower_bound(*state_->reader, state_->head, key);
    load();
  }

  void RawCursor::seek_end() {
    check(false);
    new (&state_->position) internal::Cursor(internal::Cursor::end(*state_->reader, state_->head));
    element_.valid = false;
  }

}  // namespace modstore
