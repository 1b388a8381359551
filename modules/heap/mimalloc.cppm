// Loads mimalloc for the engine alone, where that cannot harm the host.
//
// libmimalloc.so also defines malloc and operator new. Linking it would either replace the host's allocator, or need
// the C library ahead of it, which displaces an allocator that the host gets through another library. Loaded with
// RTLD_LOCAL, it takes no part in the binding of anyone else's names.
module;
#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <strings.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

export module modstore.heap:mimalloc;

import modstore.std;

namespace modstore::internal {

struct MallocFunctions {
  void* (*allocate)(std::size_t);
  void (*release)(void*);
};

bool has_limit(int resource) {
  rlimit limit{};
  return ::getrlimit(resource, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY;
}

/// Whether mlockall(MCL_FUTURE) is in force. No call tells, but the kernel refuses to discard a locked page.
bool new_mappings_are_locked() {
  const std::size_t size = ::getpagesize();
  void* probe = ::mmap(nullptr, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (probe == MAP_FAILED) return true;
  const bool locked = ::madvise(probe, size, MADV_DONTNEED) != 0;
  ::munmap(probe, size);
  return locked;
}

bool overcommit_is_off() {
  const int setting = ::open("/proc/sys/vm/overcommit_memory", O_RDONLY | O_CLOEXEC);
  if (setting < 0) return false;
  char mode = '0';
  const bool off = ::read(setting, &mode, 1) == 1 && mode == '2';
  ::close(setting);
  return off;
}

/// valgrind replaces `free` in every library. In mimalloc that is the same code as `mi_free`, which would then be
/// given blocks that valgrind never handed out.
bool runs_under_valgrind() {
  const auto is_valgrind = [](dl_phdr_info* library, std::size_t, void*) {
    const std::string_view name = library->dlpi_name != nullptr ? library->dlpi_name : "";
    return name.find("/vgpreload_") != std::string_view::npos ? 1 : 0;
  };
  return ::dl_iterate_phdr(is_valgrind, nullptr) != 0;
}

/// Whether the host has a mimalloc of its own, or settings for one. A second copy would bind to the functions of the
/// first. It would also obey the settings, which can make it print, reserve memory as it loads, or free all at exit.
bool host_claims_mimalloc() {
  static constexpr std::string_view prefix = "MIMALLOC_";
  for (char** variable = environ; variable != nullptr && *variable != nullptr; ++variable) {
    if (::strncasecmp(*variable, prefix.data(), prefix.size()) == 0) return true;
  }
  return ::dlsym(RTLD_DEFAULT, "mi_malloc") != nullptr;
}

/// The library is never unloaded, since its blocks and its handlers for the ends of threads remain.
std::optional<MallocFunctions> load_mimalloc() {
  const bool is_static_program = ::getauxval(AT_BASE) == 0;
  if (is_static_program || overcommit_is_off() || runs_under_valgrind() || host_claims_mimalloc()) return std::nullopt;
  void* library = ::dlopen("libmimalloc.so.2", RTLD_NOW | RTLD_LOCAL);
  if (library == nullptr) {
    ::dlerror();  // The host must not take this failure for one of its own.
    return std::nullopt;
  }
  const MallocFunctions functions{reinterpret_cast<void* (*)(std::size_t)>(::dlsym(library, "mi_malloc")),
                                  reinterpret_cast<void (*)(void*)>(::dlsym(library, "mi_free"))};
  if (functions.allocate == nullptr || functions.release == nullptr) return std::nullopt;
  return functions;
}

/// mimalloc, or null if it is absent, would disturb the host, or would have its reserves counted against a limit.
const MallocFunctions* harmless_mimalloc() {
  if (has_limit(RLIMIT_AS) || has_limit(RLIMIT_DATA) || new_mappings_are_locked()) return nullptr;

  // No thread waits for the one that loads: it could hold the loader's lock, or be alone in a forked child.
  static constinit std::atomic<bool> tried = false;
  static constinit std::atomic<const MallocFunctions*> published = nullptr;
  static constinit std::optional<MallocFunctions> loaded;
  if (!tried.exchange(true)) {
    loaded = load_mimalloc();
    if (loaded) published.store(&*loaded, std::memory_order_release);
  }
  return published.load(std::memory_order_acquire);
}

}  // namespace modstore::internal
