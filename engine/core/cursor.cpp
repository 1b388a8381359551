// Iteration: a tree cursor, and whatever keeps its version alive.

module modstore;

import modstore.std;
import modstore.commit;
import :binding;
import :core;
import :dispatch;
import :draft;

namespace modstore::detail {
namespace {

template <std::size_t N>
internal::Cursor& position(std::array<std::byte, N>& state) {
  static_assert(sizeof(internal::Cursor) <= N && alignof(internal::Cursor) <= 8 &&
                std::is_trivially_copyable_v<internal::Cursor>);
  return *std::launder(reinterpret_cast<internal::Cursor*>(state.data()));
}

const Reader& reader_for(const Core& core, std::uint64_t transaction) {
  return transaction != 0 ? core.pool().update_reader() : core.reader();
}

}  // namespace

Cursor Access::end() const {
  Cursor cursor;
  cursor.core_ = &Dispatch::core(*this);
  cursor.transaction_ = transaction_;
  if (snapshot_) {
    cursor.head_ = head_;
    cursor.version_ = snapshot_;
  } else if (transaction_ != 0) {
    const Target target = Dispatch::target(*this);
    cursor.head_ = target.head().bits();
    cursor.version_ = target.draft().fork(binding_->core, target.head(), true);
  } else {
    cursor.core_->require_outside_transaction();
    auto pinned = std::make_shared<const Pinned>(binding_->core);
    cursor.head_ = binding_->locate(cursor.core_->reader(), pinned->containers).bits();
    cursor.version_ = std::move(pinned);
  }
  cursor.seek_end();
  return cursor;
}

Cursor Access::begin() const {
  Cursor cursor = end();
  position(cursor.state_) =
      internal::Cursor::first(reader_for(*cursor.core_, transaction_), Ref::from_bits(cursor.head_));
  cursor.load();
  return cursor;
}

void Cursor::check(bool needs_element) const {
  if (transaction_ != 0) static_cast<void>(core_->draft(transaction_));
  if (core_ == nullptr || (needs_element && !valid_)) {
    throw Error(ErrorCode::out_of_range, "an iterator was read or moved past the end of its container");
  }
}

void Cursor::load() {
  const internal::Cursor& at = position(state_);
  valid_ = false;  // It stays so if a damaged blob throws below.
  if (!at.valid()) return;
  key_ = at.key();
  value_ = at.value();
  index_ = at.index();
  valid_ = true;
}

void Cursor::next() {
  require_element();
  valid_ = false;
  position(state_).next();
  load();
}

void Cursor::previous() {
  check(false);
  if (!valid_) seek_end();
  valid_ = false;
  position(state_).previous();
  load();
}

void Cursor::seek(std::string_view key) {
  check(false);
  position(state_) = internal::Cursor::lower_bound(reader_for(*core_, transaction_), Ref::from_bits(head_), key);
  load();
}

void Cursor::seek_end() {
  check(false);
  new (state_.data()) internal::Cursor(internal::Cursor::end(reader_for(*core_, transaction_), Ref::from_bits(head_)));
  valid_ = false;
}

std::optional<std::string> end_of_prefix(std::string_view prefix) {
  const std::size_t last = prefix.find_last_not_of('\xff');
  if (last == std::string_view::npos) return std::nullopt;
  std::string end(prefix.substr(0, last + 1));
  ++reinterpret_cast<unsigned char&>(end.back());
  return end;
}

}  // namespace modstore::detail
