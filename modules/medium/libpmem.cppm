// Loads libpmem when a pool first needs it, so that a program that uses only files runs without it and without the
// libraries that it brings along.
module;
#include <dlfcn.h>
#include <libpmem.h>

module modstore.medium:libpmem;

import modstore.std;
import modstore.format;

namespace modstore::internal {

/// The functions of libpmem that the engine calls. The library is never unloaded.
class Libpmem {
 public:
  static constexpr int temporary_file = PMEM_FILE_CREATE | PMEM_FILE_TMPFILE;

  /// Null if it cannot be loaded.
  static const Libpmem* find() {
    std::string ignored;
    return load(ignored);
  }

  /// Throws an error about the pool at `path` if it cannot be loaded.
  static inline const Libpmem& require(const std::string& path) {
    const Libpmem* library = loaded_.load(std::memory_order_acquire);
    return library != nullptr ? *library : load_or_fail(path);
  }

  decltype(&::pmem_flush) flush = nullptr;
  decltype(&::pmem_drain) drain = nullptr;
  decltype(&::pmem_map_file) map_file = nullptr;
  decltype(&::pmem_unmap) unmap = nullptr;

 private:
  /// A definition that the host can see comes first, as it would if libpmem were linked: profilers interpose these.
  template <class Function>
  static bool bind(Function*& function, void* library, const char* name) {
    void* address = ::dlsym(RTLD_DEFAULT, name);
    function = reinterpret_cast<Function*>(address != nullptr ? address : ::dlsym(library, name));
    return function != nullptr;
  }

  /// No thread waits for another that loads: it could hold the loader's lock, or be alone in a forked child.
  static const Libpmem* load(std::string& reason) {
    const Libpmem* earlier = loaded_.load(std::memory_order_acquire);
    if (earlier != nullptr) return earlier;

    auto own = std::make_unique<Libpmem>();
    void* library = ::dlopen("libpmem.so.1", RTLD_NOW | RTLD_LOCAL);
    const bool complete = library != nullptr && bind(own->flush, library, "pmem_flush") &&
                          bind(own->drain, library, "pmem_drain") && bind(own->map_file, library, "pmem_map_file") &&
                          bind(own->unmap, library, "pmem_unmap");
    const char* complaint = ::dlerror();  // Also clears it, so that the host does not take it for its own.
    if (!complete) {
      reason = complaint != nullptr ? complaint : "no reason is given";
      return nullptr;
    }
    return loaded_.compare_exchange_strong(earlier, own.get()) ? own.release() : earlier;
  }

  [[gnu::cold, gnu::noinline]] static const Libpmem& load_or_fail(const std::string& path) {
    std::string reason;
    if (const Libpmem* library = load(reason)) return *library;
    fail(ErrorCode::io, path,
         "the pmem medium needs libpmem, which cannot be loaded (" + reason +
             "); install it (Debian: libpmem1), or use the file medium");
  }

  static inline constinit std::atomic<const Libpmem*> loaded_ = nullptr;
};

}  // namespace modstore::internal
