// What the processor can do, asked at run time. Code that gains from more than the baseline is compiled twice, and
// chooses once, around a whole operation.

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
#else
using Avx2 = AnyProcessor;
#endif

template <auto any, auto with_avx2 = any>
struct Tuned;

/// Calls a function that is always inlined, compiled for this processor.
template <class Result, class... Arguments, Result (*any)(Arguments...), Result (*with_avx2)(Arguments...)>
struct Tuned<any, with_avx2> {
  [[gnu::always_inline]] static inline Result call(Arguments... arguments) {
#ifdef __x86_64__
    if (has_avx2()) [[likely]]
      return call_with_avx2(arguments...);
#endif
    return call_plainly(arguments...);
  }

 private:
  [[gnu::noinline]] static Result call_plainly(Arguments... arguments) { return any(arguments...); }
#ifdef __x86_64__
  [[gnu::target("avx2,bmi,bmi2,lzcnt,popcnt")]] static Result call_with_avx2(Arguments... arguments) {
    return with_avx2(arguments...);
  }
#endif
};

}  // namespace modstore::internal
