// The engine's own DRAM. It comes from mimalloc by name; the host's malloc and new stay the host's.
module;
#ifdef MODSTORE_SYSTEM_ALLOCATOR
#include <cstdlib>
#else
#include <mimalloc.h>
#endif

export module modstore.heap:memory;

import modstore.std;
import modstore.format;

export namespace modstore::internal {

/// Returns memory that is aligned to a unit, or throws std::bad_alloc. `size` is a multiple of one.
void* allocate_memory(std::size_t size) {
#ifdef MODSTORE_SYSTEM_ALLOCATOR
  void* memory = std::aligned_alloc(unit_size, size);
#else
  void* memory = mi_malloc_aligned(size, unit_size);
#endif
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

void free_memory(void* memory) noexcept {
#ifdef MODSTORE_SYSTEM_ALLOCATOR
  std::free(memory);
#else
  mi_free(memory);
#endif
}

}  // namespace modstore::internal
