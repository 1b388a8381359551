// The benchmark's input. Everything is a function of a position, so every store gets the same operations, and results
// can be checked without keeping a model in the timed loop.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace bench {

/// Fails the run unless a store gave the right answer.
inline void expect(bool holds, const char* claim) {
  if (!holds) throw std::runtime_error(std::string("wrong result: it is not true that ") + claim);
}

/// SplitMix64's output function, which is one-to-one.
constexpr std::uint64_t scramble(std::uint64_t value) {
  value += 0x9e3779b97f4a7c15;
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(scramble(seed)) {}

  std::uint64_t below(std::uint64_t bound) { return scramble(state_++) % bound; }
  /// A number in [0, 1).
  double fraction() { return static_cast<double>(scramble(state_++) >> 11) * 0x1p-53; }

 private:
  std::uint64_t state_;
};

template <class T>
std::string_view bytes_of(const T& object) {
  return {reinterpret_cast<const char*>(&object), sizeof object};
}

template <class T>
T object_from(std::string_view bytes) {
  expect(bytes.size() == sizeof(T), "a stored record has its type's size");
  T object;
  std::memcpy(&object, bytes.data(), bytes.size());
  return object;
}

/// Incompressible bytes that depend on `seed` alone.
template <std::size_t Size>
class Noise {
 public:
  explicit Noise(std::uint64_t seed) {
    for (std::size_t i = 0; i < words_.size(); ++i) words_[i] = scramble(seed + (i << 56));
  }
  operator std::string_view() const { return bytes_of(words_); }

 private:
  std::array<std::uint64_t, Size / 8> words_;
};

/// Entry `index` has the key `Key(index)`: all differ, and they are in no order.
using Key = Noise<8>;
using Value = Noise<32>;

/// What entry `index` holds once it has been overwritten `version` times.
inline Value value_of(std::uint64_t index, std::uint64_t version = 0) { return Value(index + ((version + 1) << 40)); }

/// Where `position` goes in shuffle number `pass` of [0, size).
inline std::uint64_t shuffled(std::uint64_t position, std::uint64_t size, std::uint64_t pass) {
  const auto bits = std::bit_width(size);
  const std::uint64_t mask = (std::uint64_t{1} << bits) - 1;
  const std::uint64_t offset = scramble(pass);
  do {  // Each step is one-to-one on [0, mask], so repeating them leads back below `size`.
    for (int step = 0; step < 3; ++step) {
      position = ((position + offset) * 0x9e3779b97f4a7c15) & mask;
      position ^= position >> ((bits + 1) / 2);
    }
  } while (position >= size);
  return position;
}

struct Entry {
  Key key;
  Value value;
};

inline Entry new_entry(std::uint64_t index) { return {Key(index), value_of(index)}; }

/// An endless series of overwrites that goes through all entries again and again, each time in a new random order.
class Overwrites {
 public:
  /// The entries are those from index `first` on.
  explicit Overwrites(std::uint64_t entries, std::uint64_t first = 0) : entries_(entries), first_(first) {}

  Entry next() {
    const std::uint64_t pass = done_ / entries_;
    const std::uint64_t index = first_ + shuffled(done_++ % entries_, entries_, pass);
    return {Key(index), value_of(index, pass + 1)};
  }

  /// Checks that `holds(key, value)` is true of every entry as the overwrites so far have left it.
  template <class Holds>
  void verify(const Holds& holds) const {
    const std::uint64_t pass = done_ / entries_;
    for (std::uint64_t position = 0; position < entries_; ++position) {
      const std::uint64_t index = first_ + shuffled(position, entries_, pass);
      const std::uint64_t version = position < done_ % entries_ ? pass + 1 : pass;
      expect(holds(Key(index), value_of(index, version)), "every key has the value last written");
    }
  }

 private:
  std::uint64_t entries_;
  std::uint64_t first_;
  std::uint64_t done_ = 0;
};

}  // namespace bench
