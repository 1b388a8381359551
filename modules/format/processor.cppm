// What the processor can do, asked at run time. Code that gains from more than the baseline is a template over one of
// the classes here, and chooses once, around a whole loop.

export module modstore.format:processor;

import modstore.std;
import :hash;

#ifdef __x86_64__
extern "C" std::uint64_t modstore_hash_avx2(const void* data, std::size_t size) noexcept;
#endif

export namespace modstore::internal {

struct AnyProcessor {
  /// As `hash_bytes`.
  static inline std::uint64_t hash(const void* data, std::size_t size) noexcept { return hash_bytes(data, size); }
};

#ifdef __x86_64__
/// The processors from before VBMI2 have AVX-512 too, but lower their clock to use it.
inline bool has_fast_avx512() { return __builtin_cpu_supports("avx512vbmi2"); }
/// With the bit instructions that came at the same time.
inline bool has_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"); }

struct Avx2 {
  static inline std::uint64_t hash(const void* data, std::size_t size) noexcept {
    return modstore_hash_avx2(data, size);
  }
};
#endif

}  // namespace modstore::internal
