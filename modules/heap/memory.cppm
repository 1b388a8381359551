// The engine's own DRAM, for shadows and coroutine frames.
//
// mimalloc reserves tens of MiB for each thread that calls it. So a thread starts on the host's malloc, and moves to
// mimalloc only once it has allocated a good deal, and only while reserving costs the host nothing. Each block records
// where it came from, so any thread may free it.
module;
#include <cstdlib>

export module modstore.heap:memory;

import modstore.std;
import modstore.format;
export import :mimalloc;

#ifdef MODSTORE_SYSTEM_ALLOCATOR

export namespace modstore::internal {

void* allocate_memory(std::size_t size, std::size_t alignment) {
  void* memory = std::aligned_alloc(alignment, round_up(size, alignment));
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}

void free_memory(void* memory) noexcept { std::free(memory); }

}  // namespace modstore::internal

#else

namespace modstore::internal {

/// Lies just before the memory that is handed out.
struct BlockOrigin {
  void* block;
  void (*release)(void*);
};

constexpr MallocFunctions host_malloc{std::malloc, std::free};

/// How many bytes a thread allocates before it chooses its allocator anew. The host can set a limit at any time.
constexpr std::size_t bytes_between_choices = std::size_t{8} << 20;

const MallocFunctions& choose_malloc(std::size_t size) {
  struct Choice {
    const MallocFunctions* functions = &host_malloc;
    std::size_t bytes_left = bytes_between_choices;
  };
  thread_local constinit Choice choice;
  if (size < choice.bytes_left) [[likely]] {
    choice.bytes_left -= size;
  } else {
    const MallocFunctions* mimalloc = harmless_mimalloc();
    choice = {.functions = mimalloc != nullptr ? mimalloc : &host_malloc};
  }
  return *choice.functions;
}

/// Returns memory with that alignment, which is a power of two, or throws std::bad_alloc.
export void* allocate_memory(std::size_t size, std::size_t alignment) {
  // Both allocators align a block at least as strictly as the origin is long, so this much room ahead always does.
  static_assert(sizeof(BlockOrigin) <= __STDCPP_DEFAULT_NEW_ALIGNMENT__);
  const std::size_t lead = std::max(alignment, sizeof(BlockOrigin));
  if (size > std::numeric_limits<std::size_t>::max() - lead) throw std::bad_alloc();

  const MallocFunctions& functions = choose_malloc(size);
  void* block = functions.allocate(size + lead);
  if (block == nullptr) throw std::bad_alloc();
  std::byte* memory = static_cast<std::byte*>(block) + lead - (reinterpret_cast<std::uintptr_t>(block) & (lead - 1));
  std::construct_at(reinterpret_cast<BlockOrigin*>(memory) - 1, BlockOrigin{block, functions.release});
  return memory;
}

export void free_memory(void* memory) noexcept {
  if (memory == nullptr) return;
  const BlockOrigin origin = *(static_cast<const BlockOrigin*>(memory) - 1);
  origin.release(origin.block);
}

}  // namespace modstore::internal

#endif
