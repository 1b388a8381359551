// Copying nodes. An update copies its path twice, and aligned units go much faster than a memcpy of any length.

export module modstore.heap:unit_copy;

import modstore.std;
import modstore.format;

namespace modstore::internal {

/// Both places have room for `units` whole units, at least one, and do not overlap.
export [[gnu::always_inline]] inline void copy_units(void* to, const void* from, std::uint64_t units) {
  std::uint64_t at = units * unit_size;
#pragma clang loop unroll(disable)
  do {
    at -= unit_size;
    __builtin_memcpy_inline(static_cast<char*>(to) + at, static_cast<const char*>(from) + at, unit_size);
    asm("" ::: "memory");  // Or the compiler makes a memcpy of the loop.
  } while (at != 0);
}

}  // namespace modstore::internal
