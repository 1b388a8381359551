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

/// Returns memory with that alignment, or throws std::bad_alloc.
void* allocate_memory(std::size_t size, std::size_t alignment) {
#ifdef MODSTORE_SYSTEM_ALLOCATOR
  void* memory = std::aligned_alloc(alignment, round_up(size, alignment));
#else
  void* memory = mi_malloc_aligned(size, alignment);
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
