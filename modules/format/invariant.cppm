// What the code relies on. Test builds check it; it is never something that input or a damaged pool can break.
module;
#include <cstdio>
#include <cstdlib>

export module modstore.format:invariant;

export namespace modstore::internal {

#ifdef MODSTORE_ASSERTIONS
inline constexpr bool checks_invariants = true;

inline void invariant(bool holds, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  if (holds) return;
  std::fprintf(stderr, "%s:%d: an invariant is broken\n", file, line);
  std::abort();
}
#else
/// For a check that would cost time even if its result were ignored.
inline constexpr bool checks_invariants = false;

[[gnu::always_inline]] inline void invariant(bool /*holds*/) {}
#endif

}  // namespace modstore::internal
