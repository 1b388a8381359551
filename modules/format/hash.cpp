module;
#include <xxhash.h>

#ifdef __x86_64__
extern "C" uint64_t modstore_hash_avx512(const void* data, size_t size) noexcept;
#endif

module modstore.format;

import modstore.std;

namespace modstore::internal {

std::uint64_t hash_bytes(const void* data, std::size_t size) noexcept {
#ifdef __x86_64__
  if (size > XXH3_MIDSIZE_MAX) {
    if (has_fast_avx512()) return modstore_hash_avx512(data, size);
    if (has_avx2()) return Avx2::hash(data, size);
  }
#endif
  return XXH3_64bits(data, size);
}

std::uint64_t hash_bytes(const void* data, std::size_t size, std::uint64_t seed) noexcept {
  return XXH3_64bits_withSeed(data, size, seed);
}

}  // namespace modstore::internal
