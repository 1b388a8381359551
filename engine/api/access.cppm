// The compiled, byte-oriented container that every typed front end wraps. Nothing here is exported.

export module modstore:access;

import modstore.std;
import :types;

namespace modstore::detail {

class Core;
struct Binding;
struct Fork;
struct Pinned;
class Access;
/// The implementation's way into the private parts of the public classes.
struct Dispatch;

/// Receives an element's bytes while they are still pinned.
struct Sink {
  void* target;
  void (*receive)(void* target, std::string_view bytes);
};

/// A position in one version of a container, which it keeps alive.
class Cursor {
 public:
  /// The end of any container. It cannot move.
  Cursor() {}  // NOLINT(modernize-use-equals-default): value-initialisation must not clear `state_`

  [[nodiscard]] inline std::string_view key() const {
    require_element();
    return key_;
  }
  [[nodiscard]] inline std::string_view value() const {
    require_element();
    return value_;
  }
  inline bool operator==(const Cursor& other) const {
    if (!valid_ || !other.valid_) return valid_ == other.valid_;
    return index_ == other.index_ && key() == other.key();
  }

  [[nodiscard]] inline bool valid() const { return valid_; }
  void next();

  // Ordered maps only. Moving back from the first element leads to the end, and from the end to the last element.
  void previous();
  void seek(std::string_view key);
  void seek_end();

 private:
  friend class Access;

  inline void require_element() const {
    if (!valid_ || transaction_ != 0) [[unlikely]]
      check(true);
  }
  void check(bool needs_element) const;
  void load();

  std::string_view key_;
  std::string_view value_;
  std::uint64_t index_ = 0;
  bool valid_ = false;
  std::uint64_t transaction_ = 0;
  std::uint64_t head_ = 0;
  Core* core_ = nullptr;
  std::shared_ptr<const void> version_;
  alignas(8) std::array<std::byte, 320> state_;
};

/// A handle, a shadow, a fork or a view: a way to reach one container.
class Access {
 public:
  /// A handle. The container is not looked up.
  Access(std::shared_ptr<Core> core, std::string_view name, Kind kind, TypeNames types);

  // For handles.
  [[nodiscard]] const std::string& name() const;
  /// Throws `misuse` if this is another engine's.
  void require_of(const Core& core) const;
  [[nodiscard]] Access in_transaction(const Core* core, std::uint64_t transaction) const;
  [[nodiscard]] Access in_snapshot(const std::shared_ptr<const Pinned>& snapshot) const;
  [[nodiscard]] bool exists_in(const Pinned& snapshot) const;

  // For handles and shadows. Both throw `wrong_type` if the name belongs to another type.
  [[nodiscard]] bool exists() const;
  bool create() const;

  // For shadows and forks.
  [[nodiscard]] Access fork() const;
  void assign(const Access& version) const;

  [[nodiscard]] std::uint64_t size() const;
  void clear() const;
  [[nodiscard]] Cursor begin() const;
  /// Unlike `Cursor()`, this end belongs to a version and can be moved.
  [[nodiscard]] Cursor end() const;

  /// `value` may be null.
  bool find(std::string_view key, const Sink* value) const;
  bool put(std::string_view key, std::string_view value, bool overwrite) const;
  bool erase(std::string_view key) const;
  std::uint64_t erase_range(std::string_view from, std::optional<std::string_view> to) const;

  enum class End : std::uint8_t { front, back };
  void at(std::uint64_t index, Sink value) const;
  void peek(End end, Sink value) const;
  void pop(End end, Sink value) const;
  void push(std::string_view value) const;
  void set(std::uint64_t index, std::string_view value) const;
  void swap(std::uint64_t first, std::uint64_t second) const;

 private:
  friend struct Dispatch;

  Access() = default;

  std::shared_ptr<const Binding> binding_;  // Null in a view.
  std::uint64_t transaction_ = 0;           // Set in a shadow or a fork.
  std::shared_ptr<Fork> fork_;
  std::shared_ptr<const Pinned> snapshot_;  // Set in a view, with `head_`.
  std::uint64_t head_ = 0;
};

/// The first byte string after all that start with `prefix`; nothing if there is none.
std::optional<std::string> end_of_prefix(std::string_view prefix);

}  // namespace modstore::detail
