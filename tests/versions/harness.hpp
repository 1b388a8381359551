// A tap on the library's calls to the system, and a look inside closed pools.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

namespace modstore::test {

/// `sync` and `drain` are the ordering points. `drain` and `flush` are instructions; all others are system calls.
enum class Call : std::uint8_t { write, sync, flush, drain, allocate, link, lock, other };

/// While it lives, files that are opened call `before` ahead of each of their operations. That may throw.
class CallTap {
 public:
  using Hook = std::function<void(Call, const std::string& path)>;

  explicit CallTap(Hook before);
  CallTap(const CallTap&) = delete;
  CallTap& operator=(const CallTap&) = delete;
  ~CallTap();

 private:
  class System;
  std::unique_ptr<System> system_;
};

/// A hook that kills the process with SIGKILL at the `step`-th call that changes a file, counted once `armed` is set.
CallTap::Hook die_at(int step, const bool& armed);

struct Inside {
  bool prepared = false;
  std::size_t system_entries = 0;
  /// There is a saved census, and its units and link counts are just those that a walk finds.
  bool census_exact = false;
  std::uint64_t reachable_bytes = 0;
};

/// Reads the newest version without settling anything.
Inside look_inside(const std::string& path);

}  // namespace modstore::test

/// Checks that `...` throws an Error with the code.
#define CHECK_FAILS(expected, ...)                            \
  do {                                                        \
    try {                                                     \
      static_cast<void>(__VA_ARGS__);                         \
      FAIL_CHECK("no error from " #__VA_ARGS__);              \
    } catch (const ::modstore::Error& error) {                \
      INFO(std::string(error.what()));                        \
      CHECK(error.code() == ::modstore::ErrorCode::expected); \
    }                                                         \
  } while (false)
