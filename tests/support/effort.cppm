// How much of a long test runs.

export module modstore.test.effort;

export namespace modstore::test {

#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
inline constexpr bool sanitized = true;
#else
inline constexpr bool sanitized = false;
#endif

/// `rounds`, or a tenth of them under a sanitizer.
constexpr int shortened(int rounds) { return sanitized ? rounds / 10 : rounds; }

}  // namespace modstore::test
