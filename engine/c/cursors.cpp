// The C API's cursors over elements, and over the changes between two versions.

#include "modstore.h"

import modstore.std;
import modstore;
import modstore.c.boundary;

using namespace modstore::c;

struct modstore_cursor {
 public:
  /// It ends before `limit`; in `reverse`, after it.
  modstore_cursor(const modstore::RawContainer& container, modstore::RawCursor first,
                  std::optional<std::string_view> limit = {}, bool reverse = false)
      : at_(std::move(first)), limit_(limit), reverse_(reverse), copies_(container.role() == modstore::Role::shadow) {}

  /// False after the last element.
  bool next(std::string_view& key, std::string_view& value) {
    if (failure_) std::rethrow_exception(failure_);
    try {
      if (!advance()) return false;
      key = copies_ ? key_.assign(at_.key()) : at_.key();
      value = copies_ ? value_.assign(at_.value()) : at_.value();
      return true;
    } catch (...) {
      failure_ = std::current_exception();  // The position may now be the end, which must not pass for the real one.
      throw;
    }
  }

 private:
  bool advance() {
    if (std::exchange(given_, false)) reverse_ ? at_.previous() : at_.next();
    return given_ = at_.valid() && (!limit_ || (reverse_ ? at_.key() >= *limit_ : at_.key() < *limit_));
  }

  modstore::RawCursor at_;
  std::optional<std::string> limit_;
  bool reverse_;
  bool given_ = false;  ///< The caller has had the element at `at_`.
  std::exception_ptr failure_;

  // The caller may keep an element until its next call on the cursor, but a shadow's bytes end with the transaction.
  bool copies_;
  std::string key_;
  std::string value_;
};

struct modstore_diff {
  modstore::RawDiff changes;
};

modstore_status modstore_cursor_open(modstore_container* container, modstore_cursor** cursor) {
  return guard([&] {
    modstore_cursor*& result = output(cursor, "cursor");
    const modstore::RawContainer& elements = raw_of(container);
    result = new modstore_cursor(elements, elements.first());
  });
}

modstore_status modstore_cursor_range(modstore_container* container, const modstore_bytes* from,
                                      const modstore_bytes* to, unsigned flags, modstore_cursor** cursor) {
  return guard([&] {
    modstore_cursor*& result = output(cursor, "cursor");
    require_known(flags, MODSTORE_REVERSE);
    const bool reverse = flags == MODSTORE_REVERSE;
    const std::optional<std::string_view> low = bound(from, "from");
    const std::optional<std::string_view> high = bound(to, "to");
    const modstore::RawContainer& map = raw_of(container, only(modstore::Kind::ordered_map), "modstore_cursor_range");
    modstore::RawCursor first = map.past_last();
    if (reverse) {
      if (high) first.seek(*high);
      first.previous();
    } else {
      first.seek(low.value_or(""));
    }
    result = new modstore_cursor(map, std::move(first), reverse ? low : high, reverse);
  });
}

modstore_status modstore_cursor_next(modstore_cursor* cursor, modstore_bytes* key, modstore_bytes* value) {
  return guard([&] {
    std::string_view next_key;
    std::string_view next_value;
    const bool has_element = required(cursor, "cursor")->next(next_key, next_value);
    if (key != nullptr) *key = borrowed(next_key);
    if (value != nullptr) *value = borrowed(next_value);
    return found(has_element);
  });
}

void modstore_cursor_free(modstore_cursor* cursor) { delete cursor; }

modstore_status modstore_diff_open(modstore_container* from, modstore_container* to, modstore_diff** diff) {
  return guard([&] {
    modstore_diff*& result = output(diff, "diff");
    modstore::RawDiff changes(required(from, "from")->raw, required(to, "to")->raw);
    if (from->raw.types() != to->raw.types()) {
      throw modstore::Error(modstore::ErrorCode::wrong_type, "cannot compare containers whose elements differ in type");
    }
    result = new modstore_diff{std::move(changes)};
  });
}

modstore_status modstore_diff_next(modstore_diff* diff, modstore_change* change) {
  return guard([&] {
    constexpr std::size_t first_change_size = (3 * sizeof(std::uint64_t)) + (3 * sizeof(modstore_bytes));
    constexpr std::array<std::uint64_t, 3> kinds = {MODSTORE_ADDED, MODSTORE_REMOVED,
                                                    MODSTORE_CHANGED};  // By ChangeKind.
    require_struct_size(required(change, "change")->struct_size, first_change_size);
    const modstore::RawDiff::Step* step = required(diff, "diff")->changes.peek();
    if (step == nullptr) return MODSTORE_ABSENT;
    fill(change, {.kind = kinds.at(static_cast<std::size_t>(step->kind)),
                  .index = step->index,
                  .key = borrowed(step->key),
                  .before = borrowed(step->before.value_or("")),
                  .after = borrowed(step->after.value_or(""))});
    diff->changes.next();
    return MODSTORE_OK;
  });
}

void modstore_diff_free(modstore_diff* diff) { delete diff; }
