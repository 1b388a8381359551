// Addresses: a pool is an array of 64-byte units, and a Ref names a node in it or a shadow in DRAM.

export module modstore.format:ref;

import modstore.std;

static_assert(std::endian::native == std::endian::little && sizeof(void*) == 8,
              "modstore maps its little-endian format directly and needs a 64-bit address space");

export namespace modstore::internal {

/// The number of a commit, and of the version that it made. A new pool is at 1.
using Sequence = std::uint64_t;

inline constexpr std::uint64_t unit_size = 64;
inline constexpr std::uint64_t page_size = 4096;
inline constexpr std::uint64_t max_pool_size = unit_size << 38;

constexpr std::uint64_t units_for(std::uint64_t bytes) { return (bytes + unit_size - 1) / unit_size; }
constexpr std::uint64_t round_up(std::uint64_t value, std::uint64_t step) { return (value + step - 1) / step * step; }

/// A run of units.
struct Extent {
  std::uint64_t first = 0;
  std::uint64_t units = 0;

  [[nodiscard]] constexpr std::uint64_t end() const { return first + units; }
  [[nodiscard]] constexpr std::uint64_t offset() const { return first * unit_size; }
  [[nodiscard]] constexpr std::uint64_t bytes() const { return units * unit_size; }
};

/// A link to a node, or null.
///
///   in a pool   bit 0 clear | 7 bits: length in units, saturating | 38 bits: first unit | 18 bits: birth, truncated
///   in DRAM     bit 0 set   | the address of the shadow's node
///
/// The length lets a reader prefetch the node's end. The birth stamp tells it from an earlier life of its address.
class Ref {
 public:
  constexpr Ref() = default;

  static constexpr Ref to_pool(Extent extent, Sequence birth) {
    return Ref(std::min(extent.units, max_length) << 1 | extent.first << 8 | birth << stamp_shift);
  }
  static inline Ref to_shadow(const void* node) { return Ref(reinterpret_cast<std::uintptr_t>(node) | 1); }
  static constexpr Ref from_bits(std::uint64_t bits) { return Ref(bits); }

  constexpr explicit operator bool() const { return bits_ != 0; }
  constexpr bool operator==(const Ref&) const = default;
  [[nodiscard]] constexpr std::uint64_t bits() const { return bits_; }
  [[nodiscard]] constexpr bool is_shadow() const { return (bits_ & 1) != 0; }
  [[nodiscard]] inline void* address() const { return reinterpret_cast<void*>(bits_ - 1); }

  [[nodiscard]] constexpr std::uint64_t unit() const { return bits_ >> 8 & (max_pool_size / unit_size - 1); }
  [[nodiscard]] constexpr std::uint64_t offset() const { return unit() * unit_size; }
  [[nodiscard]] constexpr std::uint64_t length_hint() const { return bits_ >> 1 & max_length; }
  /// False proves that the node was born in another commit; true only makes `birth` likely.
  [[nodiscard]] constexpr bool stamped(Sequence birth) const {
    return (bits_ ^ birth << stamp_shift) >> stamp_shift == 0;
  }

  /// As `stamped`, for any birth after `since` and up to `until`.
  [[nodiscard]] constexpr bool stamped_within(Sequence since, Sequence until) const {
    return (bits_ - ((since + 1) << stamp_shift)) >> stamp_shift < until - since;
  }

 private:
  static constexpr std::uint64_t max_length = 127;
  static constexpr int stamp_shift = 46;

  constexpr explicit Ref(std::uint64_t bits) : bits_(bits) {}

  std::uint64_t bits_ = 0;
};

/// The root object: two directories. `system` holds named snapshots and the state of commits across pools.
struct Roots {
  Ref containers;
  Ref system;

  constexpr bool operator==(const Roots&) const = default;
};

}  // namespace modstore::internal
