// What tests of the whole engine share: a pool on each medium, a tap on the operating system, and a count of space.
// Any compiler can include this. What needs the library's own modules is defined in pools.cppm.
#pragma once

#include <array>
#include <cstdint>
#include <cstdlib>
#include <exception>
#include <functional>
#include <memory>
#include <modstore/modstore.hpp>
#include <string>
#include <string_view>

#include "scratch.hpp"

namespace modstore::test {

enum class Device : std::uint8_t {
  pmem,                ///< Emulated, on a tmpfs.
  file_in_memory,      ///< The file medium where a sync costs nothing.
  disk,                ///< Through io_uring, where that is allowed.
  disk_without_uring,  ///< With MODSTORE_NO_URING=1.
};

inline constexpr std::array<Device, 2> fast_devices = {Device::pmem, Device::file_in_memory};
inline constexpr std::array<Device, 3> real_devices = {Device::pmem, Device::disk, Device::disk_without_uring};

/// The place of one pool, which is removed with it.
class TestPool {
 public:
  explicit TestPool(Device device = Device::pmem)
      : device_(device), scratch_(device >= Device::disk ? Backing::disk : Backing::memory) {}

  [[nodiscard]] const std::string& directory() const { return scratch_.directory(); }
  [[nodiscard]] std::string path() const { return scratch_.path("test.pool"); }

  [[nodiscard]] Engine open(Options options = {}) const {
    options.medium = device_ == Device::pmem ? Medium::pmem : Medium::file;
    if (device_ == Device::disk) ::unsetenv("MODSTORE_NO_URING");
    if (device_ == Device::disk_without_uring) ::setenv("MODSTORE_NO_URING", "1", 1);
    return Engine::open(path(), options);
  }

 private:
  Device device_;
  Scratch scratch_;
};

/// What a call threw. `code` is `no_error` if it returned.
struct Failure {
  static constexpr ErrorCode no_error{};

  ErrorCode code = no_error;
  std::string message;

  [[nodiscard]] bool says(std::string_view text) const { return message.find(text) != std::string::npos; }
};

inline Failure failure_of(const std::function<void()>& call) {
  try {
    call();
  } catch (const Error& error) {
    return {error.code(), error.what()};
  }
  return {};
}

inline ErrorCode code_of(const std::function<void()>& call) { return failure_of(call).code; }

inline ErrorCode code_of(const std::exception_ptr& error) {
  return error ? code_of([&] { std::rethrow_exception(error); }) : Failure::no_error;
}

/// The writer's own accounts, which a clean close saves, against a fresh walk of the pool.
struct Audit {
  std::uint64_t reachable_bytes = 0;  ///< The saved accounts themselves aside.
  std::uint64_t census_offset = 0;
  std::string discrepancy;  ///< Empty if the two agree on every unit and every count.
};

Audit audit(const std::string& path);

/// While it lives, it sees every drain and sync of the pools that are opened. It must outlive them.
class Tap {
 public:
  Tap();
  ~Tap();
  Tap(const Tap&) = delete;
  Tap& operator=(const Tap&) = delete;

  /// Drains and syncs, less one for each time that a file grew.
  [[nodiscard]] std::uint64_t ordering_points() const;

  /// Called before each drain or sync, on its thread. It may block or throw. Set it while no commit is under way.
  std::function<void()> before_ordering_point;

 private:
  class TappedSystem;
  std::unique_ptr<TappedSystem> system_;
};

}  // namespace modstore::test
