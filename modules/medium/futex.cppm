// Sleeping on a word of a shared mapping, and waking those who do, in any process. Neither takes the right to write.
module;
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <ctime>

export module modstore.medium:futex;

import modstore.std;

export namespace modstore::internal {

using Clock = std::chrono::steady_clock;

/// `time` from now, where any time beyond a century means for ever.
Clock::time_point deadline_after(std::chrono::milliseconds time, Clock::time_point start = Clock::now()) {
  return start + std::clamp<std::chrono::milliseconds>(time, {}, std::chrono::hours(24 * 365 * 100));
}

enum class Awoke : std::uint8_t { woken, timed_out, not_as_expected };

/// Sleeps if the 32 bits at `word` are `expected`. It may wake for no reason.
Awoke sleep_on(const std::byte* word, std::uint32_t expected, std::optional<std::chrono::microseconds> timeout) {
  const std::int64_t count = timeout ? timeout->count() : 0;
  const timespec time{count / 1'000'000, count % 1'000'000 * 1000};
  if (::syscall(SYS_futex, word, FUTEX_WAIT, expected, timeout ? &time : nullptr) == 0 || errno == EINTR)
    return Awoke::woken;
  if (errno == EAGAIN) return Awoke::not_as_expected;
  // The page cannot be read, or the call is not allowed. Then the caller has to look for itself now and again.
  if (errno != ETIMEDOUT) std::this_thread::sleep_for(timeout.value_or(std::chrono::milliseconds(10)));
  return Awoke::timed_out;
}

/// True if anybody slept on `word`.
bool wake_sleepers(const std::byte* word) { return ::syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX) > 0; }

std::uint32_t process_id() { return static_cast<std::uint32_t>(::getpid()); }

}  // namespace modstore::internal
