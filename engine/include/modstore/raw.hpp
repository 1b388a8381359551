// Any container as bytes. The typed containers, the C API and the command are thin layers on this.
#pragma once

#include <concepts>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "modstore/types.hpp"

namespace modstore::detail {

class Core;
struct Binding;
struct CursorState;
struct Fork;
struct Operation;
struct Pinned;

}  // namespace modstore::detail

namespace modstore {

/// Refers to a function that is called with an element's bytes where they lie. From a view those stay valid while its
/// snapshot lives, and otherwise only during the call. The function must not use the pool.
class RawReceiver {
 public:
  template <std::invocable<std::string_view> Function>
    requires(!std::same_as<Function, RawReceiver>)
  RawReceiver(const Function& function)  // NOLINT(google-explicit-constructor): a lambda converts
      : function_(&function),
        call_([](const void* erased, std::string_view bytes) { (*static_cast<const Function*>(erased))(bytes); }) {}

  void operator()(std::string_view bytes) const { call_(function_, bytes); }

 private:
  const void* function_;
  void (*call_)(const void*, std::string_view);
};

/// A position in one version of a container, which it keeps alive. Reading or moving on at the end throws
/// `out_of_range`. Keys and values stay valid while the cursor lives, and those of a shadow only until its transaction
/// ends.
class RawCursor {
 public:
  /// The end of any container. It cannot move.
  RawCursor() = default;
  RawCursor(const RawCursor& other) : element_(other.element_), state_(other.state_ ? other.copy_state() : nullptr) {}
  RawCursor(RawCursor&& other) noexcept
      : element_(std::exchange(other.element_, {})), state_(std::move(other.state_)) {}
  RawCursor& operator=(RawCursor other) noexcept {
    element_ = other.element_;
    state_.swap(other.state_);
    return *this;
  }
  ~RawCursor() = default;

  /// False at the end.
  [[nodiscard]] bool valid() const { return element_.valid; }
  /// Empty in a stack, queue or vector.
  [[nodiscard]] std::string_view key() const { return element().key; }
  /// Empty in a set.
  [[nodiscard]] std::string_view value() const { return element().value; }
  /// From the front of a queue or vector, or from the bottom of a stack; 0 where there are keys.
  [[nodiscard]] std::uint64_t index() const { return element().index; }

  bool operator==(const RawCursor& other) const {
    if (!valid() || !other.valid()) return valid() == other.valid();
    return element_.index == other.element_.index && key() == other.key();
  }

  void next();

  // Ordered maps only. In another kind they throw `invalid_argument`.

  /// From the first element this leads to the end, and from the end to the last element.
  void previous();
  /// Goes to the first key that is not less than `key`.
  void seek(std::string_view key);
  void seek_end();

 private:
  friend class RawContainer;

  struct Element {
    std::string_view key;
    std::string_view value;
    std::uint64_t index = 0;
    bool valid = false;
    bool in_transaction = false;  ///< Each use must then ask whether that is still open.
  };
  struct Release {
    void operator()(detail::CursorState* state) const noexcept;
  };
  using State = std::unique_ptr<detail::CursorState, Release>;

  [[nodiscard]] const Element& element() const {
    if (!element_.valid || element_.in_transaction) [[unlikely]]
      check(true);
    return element_;
  }
  void check(bool needs_element) const;
  [[nodiscard]] State copy_state() const;
  void load();

  Element element_;
  State state_;
};

/// A handle, shadow or view of a container of any kind, whose elements are taken and given in their stored encoding.
/// Like the typed containers it is a reference, with their rules for threads and their costs.
///
/// A call that the container's kind lacks throws `wrong_type`, and an update of a view `read_only`.
class RawContainer {
 public:
  using Value = std::optional<std::string>;

  [[nodiscard]] const std::string& name() const;
  [[nodiscard]] Kind kind() const;
  [[nodiscard]] const TypeNames& types() const;
  [[nodiscard]] Role role() const { return snapshot_ ? Role::view : transaction_ != 0 ? Role::shadow : Role::handle; }

  /// Both throw `wrong_type` if the name belongs to another kind or other types.
  [[nodiscard]] bool exists() const;
  /// Creates the container, empty, if it is absent. True if it was.
  bool create() const;

  [[nodiscard]] std::uint64_t size() const;
  void clear() const;
  /// At the first element of the container as it is now, whatever is updated afterwards.
  [[nodiscard]] RawCursor first() const;
  /// As `first`, at the end.
  [[nodiscard]] RawCursor past_last() const;

  // Maps, ordered maps and sets.

  [[nodiscard]] bool contains(std::string_view key) const;
  /// True if the key was present.
  bool erase(std::string_view key) const;

  // Maps and ordered maps.

  /// False if there is no such key.
  bool get(std::string_view key, RawReceiver receive) const;
  [[nodiscard]] Value get(std::string_view key) const {
    return copied([&](RawReceiver receive) { get(key, receive); });
  }
  /// Both are true if the key is new. `insert` leaves the value of one that is not.
  bool put(std::string_view key, std::string_view value) const;
  bool insert(std::string_view key, std::string_view value) const;

  /// Ordered maps: erases the entries with `from` <= key < `to`, or without `to` up to the end, and counts them.
  std::uint64_t erase_range(std::string_view from, std::optional<std::string_view> to) const;

  /// Sets: true if the key is new.
  bool add(std::string_view key) const;

  // Stacks, queues and vectors. `peek` and `pop` take a queue's oldest element and otherwise the newest, and are false
  // or nothing if there is none.

  void push(std::string_view value) const;
  bool peek(RawReceiver receive) const;
  [[nodiscard]] Value peek() const {
    return copied([&](RawReceiver receive) { peek(receive); });
  }
  /// The element is received before it is removed, and stays if `receive` throws.
  bool pop(RawReceiver receive) const;
  Value pop() const {
    return copied([&](RawReceiver receive) { pop(receive); });
  }

  // Vectors. An index past the end throws `out_of_range`.

  void at(std::uint64_t index, RawReceiver receive) const;
  [[nodiscard]] std::string at(std::uint64_t index) const {
    return *copied([&](RawReceiver receive) { at(index, receive); });
  }
  void set(std::uint64_t index, std::string_view value) const;
  void swap(std::uint64_t first, std::uint64_t second) const;

  // Shadows. On a handle or a view they throw `misuse`.

  /// An independent version with the same elements, in O(1). It is committed only if it is assigned to a shadow.
  [[nodiscard]] RawContainer fork() const;
  /// Gives this the elements of `version`, a shadow or fork of the same type and transaction, in O(1).
  void assign(const RawContainer& version) const;

 private:
  friend class Engine;
  friend class RawDiff;
  friend class Snapshot;
  friend class Transaction;
  class Reading;

  /// A handle. The container is not looked up.
  RawContainer(std::shared_ptr<detail::Core> core, std::string_view name, Kind kind, TypeNames types);
  /// A handle to the container of `other`. Throws `misuse` unless that belongs to `core`.
  RawContainer(const RawContainer& other, const detail::Core* core);

  template <class Fetch>
  static Value copied(Fetch fetch) {
    Value value;
    fetch([&](std::string_view bytes) { value.emplace(bytes); });
    return value;
  }

  void require(unsigned kinds, const char* call) const;
  std::uint64_t update(unsigned kinds, const char* call, detail::Operation&& operation) const;

  std::shared_ptr<const detail::Binding> binding_;
  std::uint64_t transaction_ = 0;  // Set in a shadow or a fork.
  std::shared_ptr<detail::Fork> fork_;
  std::shared_ptr<const detail::Pinned> snapshot_;  // Set in a view, with `head_`.
  std::uint64_t head_ = 0;
};

}  // namespace modstore
