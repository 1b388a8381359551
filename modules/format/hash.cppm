// The hash functions that the format is defined by.

export module modstore.format:hash;

import modstore.std;

export namespace modstore::internal {

/// XXH3-64 without a seed, for checksums.
std::uint64_t hash_bytes(const void* data, std::size_t size) noexcept;

/// XXH3-64 with a seed, for keys and commit records.
std::uint64_t hash_bytes(const void* data, std::size_t size, std::uint64_t seed) noexcept;

/// A bijection in which every input bit affects every output bit: the SplitMix64 finaliser.
constexpr std::uint64_t mix(std::uint64_t value) noexcept {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

}  // namespace modstore::internal
