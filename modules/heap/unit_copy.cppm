// Copying nodes. An update copies its path twice, and aligned units go much faster than a memcpy of any length.

export module modstore.heap:unit_copy;

import modstore.std;
import modstore.format;

namespace modstore::internal {

/// As `copy_units`, with the instructions that the caller is compiled for.
export [[gnu::always_inline]] inline void copy_each_unit(void* to, const void* from, std::uint64_t units) {
#pragma clang loop unroll(disable)
  for (std::uint64_t at = 0; at < units * unit_size; at += unit_size) {
    __builtin_memcpy_inline(static_cast<char*>(to) + at, static_cast<const char*>(from) + at, unit_size);
    asm("" : "+r"(at));  // Or the compiler makes a memcpy of the loop.
  }
}

#ifdef __x86_64__
[[gnu::target("avx512f"), clang::min_vector_width(512), gnu::noinline]] void copy_wide(void* to, const void* from,
                                                                                       std::uint64_t units) {
  copy_each_unit(to, from, units);
}
#endif

/// Both places have room for `units` whole units, and do not overlap.
export [[gnu::always_inline]] inline void copy_units(void* to, const void* from, std::uint64_t units) {
#ifdef __x86_64__
  if (units > 2 && has_fast_avx512()) return copy_wide(to, from, units);
#endif
  copy_each_unit(to, from, units);
}

}  // namespace modstore::internal
