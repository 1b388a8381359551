// Tells AddressSanitizer which of the memory that the engine recycles by itself must not be touched.
module;
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#include <sanitizer/asan_interface.h>
#define MODSTORE_POISONS
#endif

export module modstore.heap:poison;

import modstore.std;

export namespace modstore::internal {

#ifdef MODSTORE_POISONS
inline void poison(const void* memory, std::size_t size) { __asan_poison_memory_region(memory, size); }
inline void unpoison(const void* memory, std::size_t size) { __asan_unpoison_memory_region(memory, size); }
#else
[[gnu::always_inline]] inline void poison(const void* /*memory*/, std::size_t /*size*/) {}
[[gnu::always_inline]] inline void unpoison(const void* /*memory*/, std::size_t /*size*/) {}
#endif

}  // namespace modstore::internal
