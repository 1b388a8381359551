// Defines the functions through which libpmemobj reaches persistent memory, so that the loader binds it to these.
// Outside a count, each costs one predictable branch and one jump on the way to libpmem's own.

#include "pmem/libpmem_counter.hpp"

#include <dlfcn.h>
#include <libpmem.h>

namespace {

bench::Traffic* tally = nullptr;

template <class Function>
Function* original(const char* name) noexcept {
  return reinterpret_cast<Function*>(::dlsym(RTLD_NEXT, name));
}

const auto original_flush = original<decltype(pmem_flush)>("pmem_flush");
const auto original_drain = original<decltype(pmem_drain)>("pmem_drain");
const auto original_persist = original<decltype(pmem_persist)>("pmem_persist");
const auto original_memcpy = original<decltype(pmem_memcpy)>("pmem_memcpy");
const auto original_memmove = original<decltype(pmem_memmove)>("pmem_memmove");
const auto original_memset = original<decltype(pmem_memset)>("pmem_memset");

/// Counts one call. While it lives nothing else is counted, because libpmem's functions call each other.
class Counted {
 public:
  Counted(const void* address, std::size_t size, unsigned flags) : paused_(tally) {
    tally = nullptr;
    if ((flags & PMEM_F_MEM_NOFLUSH) != 0) return;
    const auto start = reinterpret_cast<std::uintptr_t>(address);
    if (size != 0) paused_->lines += ((start + size - 1) / 64) - (start / 64) + 1;
    if ((flags & PMEM_F_MEM_NODRAIN) == 0) ++paused_->fences;
  }
  Counted(const Counted&) = delete;
  Counted& operator=(const Counted&) = delete;
  ~Counted() { tally = paused_; }

 private:
  bench::Traffic* paused_;
};

template <class Function, class... Arguments>
auto forward(const void* address, std::size_t size, unsigned flags, Function function, Arguments... arguments) {
  if (tally == nullptr) [[likely]]
    return function(arguments...);
  const Counted counted(address, size, flags);
  return function(arguments...);
}

}  // namespace

void pmem_flush(const void* address, std::size_t size) {
  forward(address, size, PMEM_F_MEM_NODRAIN, original_flush, address, size);
}
void pmem_drain() { forward(nullptr, 0, 0, original_drain); }
void pmem_persist(const void* address, std::size_t size) { forward(address, size, 0, original_persist, address, size); }
void* pmem_memcpy(void* to, const void* from, std::size_t size, unsigned flags) {
  return forward(to, size, flags, original_memcpy, to, from, size, flags);
}
void* pmem_memmove(void* to, const void* from, std::size_t size, unsigned flags) {
  return forward(to, size, flags, original_memmove, to, from, size, flags);
}
void* pmem_memset(void* to, int byte, std::size_t size, unsigned flags) {
  return forward(to, size, flags, original_memset, to, byte, size, flags);
}

bench::Traffic bench::count_libpmem_calls(const std::function<void()>& body) {
  struct Stop {
    ~Stop() { tally = nullptr; }
  } const stop;
  Traffic traffic;
  tally = &traffic;
  body();
  return traffic;
}
