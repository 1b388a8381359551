// What the processor can do, asked at run time.

export module modstore.format:processor;

export namespace modstore::internal {

#ifdef __x86_64__
/// The processors from before VBMI2 have AVX-512 too, but lower their clock to use it.
inline bool has_fast_avx512() { return __builtin_cpu_supports("avx512vbmi2"); }
inline bool has_avx2() { return __builtin_cpu_supports("avx2"); }
#endif

}  // namespace modstore::internal
