// XXH3 for long inputs, compiled for AVX2. It gives the same values as the baseline build in hash.cpp, which calls it
// only on a processor that has the instructions.
#ifdef __x86_64__
#include <immintrin.h>
#include <stddef.h>  // NOLINT(modernize-deprecated-headers): xxhash.h includes these, and must find them done
#include <stdint.h>  // NOLINT(modernize-deprecated-headers)
#include <stdlib.h>  // NOLINT(modernize-deprecated-headers)
#include <string.h>  // NOLINT(modernize-deprecated-headers)

#pragma clang attribute push(__attribute__((target("avx2,bmi,bmi2"))), apply_to = function)
#define XXH_NO_PREFETCH
#define XXH_VECTOR 2  // XXH_AVX2
#include <xxhash.h>

// Hidden, since libmodstore.so exports every other C name that begins with modstore_.
extern "C" [[gnu::visibility("hidden")]] uint64_t modstore_hash_avx2(const void* data, size_t size) noexcept {
  return XXH3_64bits(data, size);
}
#pragma clang attribute pop
#endif
