// A flat hash map keyed by Ref. Commits insert and erase a few entries each, and must not allocate to do so.

export module modstore.heap:ref_map;

import modstore.std;
import modstore.format;

export namespace modstore::internal {

/// Open addressing with linear probing. Keys are never null. Inserting or erasing moves the values.
template <class Value>
class RefMap {
 public:
  [[nodiscard]] inline std::size_t size() const { return size_; }

  [[nodiscard]] inline Value* find(Ref key) {
    Slot& slot = slots_[locate(key)];
    return slot.key ? &slot.value : nullptr;
  }

  inline void prefetch(Ref key) const { __builtin_prefetch(&slots_[home(key)]); }

  /// The value for `key`, which is value-initialised if it is new.
  inline Value& operator[](Ref key) {
    if (size_ * 2 >= slots_.size()) [[unlikely]]
      rehash(slots_.size() * 2);
    Slot& slot = slots_[locate(key)];
    if (!slot.key) {
      slot = {key, Value{}};
      ++size_;
    }
    return slot.value;
  }

  /// `key` must be present.
  inline void erase(Ref key) {
    std::size_t hole = locate(key);
    for (std::size_t at = (hole + 1) & mask_; slots_[at].key; at = (at + 1) & mask_) {
      if (((at - home(slots_[at].key)) & mask_) >= ((at - hole) & mask_)) {
        slots_[hole] = slots_[at];
        hole = at;
      }
    }
    slots_[hole].key = {};
    if (--size_ * 16 < slots_.size() && slots_.size() > min_slots) [[unlikely]]
      rehash(slots_.size() / 2);
  }

  template <class Visit>
  void for_each(Visit visit) const {
    for (const Slot& slot : slots_) {
      if (slot.key) visit(slot.key, slot.value);
    }
  }

 private:
  static constexpr std::size_t min_slots = 256;

  struct Slot {
    Ref key;
    Value value;
  };

  // The low bits of the hash, so that filling one map in the order of another does not pile up at its start.
  [[nodiscard]] inline std::size_t home(Ref key) const { return (key.unit() * 0x9e3779b97f4a7c15 >> 32) & mask_; }

  [[nodiscard]] inline std::size_t locate(Ref key) const {
    std::size_t at = home(key);
    while (slots_[at].key && slots_[at].key != key) at = (at + 1) & mask_;
    return at;
  }

  void rehash(std::size_t count) {
    const std::vector<Slot> old = std::exchange(slots_, std::vector<Slot>(count));
    mask_ = count - 1;
    for (const Slot& slot : old) {
      if (slot.key) slots_[locate(slot.key)] = slot;
    }
  }

  std::vector<Slot> slots_ = std::vector<Slot>(min_slots);
  std::size_t mask_ = min_slots - 1;
  std::size_t size_ = 0;
};

}  // namespace modstore::internal
