#pragma once

#include <cstdint>
#include <string>

#include "harness/data.hpp"

namespace bench {

/// The bytes that this process has had read from disks.
std::uint64_t bytes_read_from_disk();

/// Keeps the files of one directory within a share of the page cache, as a machine with little memory would, but
/// without privileges. It drops stretches of 2 MiB at random, where the kernel would drop the least used pages.
class PageBudget {
 public:
  /// Starts with the files synced and dropped from the cache.
  PageBudget(const std::string& directory, std::uint64_t limit);

  /// To be called between operations. It is cheap unless a 32nd of the limit has been read or written since it last
  /// looked.
  void enforce();
  /// Whether `enforce` has had to drop anything.
  [[nodiscard]] bool reached() const { return reached_; }
  /// The bytes of the files that are in the page cache.
  [[nodiscard]] std::uint64_t cached() const;

 private:
  /// True if more than `target` bytes were cached.
  bool trim_to(std::uint64_t target);

  std::string directory_;
  std::uint64_t limit_;
  std::uint64_t traffic_seen_ = 0;
  bool reached_ = false;
  Random random_{4};
};

}  // namespace bench
