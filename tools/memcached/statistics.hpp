// What the server counts, and the lines of a reply to `stats`.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace memcached {

/// Named as `stats` reports them.
enum class Event : std::uint8_t {
  total_connections,
  rejected_connections,
  bytes_read,
  bytes_written,
  cmd_get,
  cmd_set,
  cmd_flush,
  cmd_touch,
  get_hits,
  get_misses,
  delete_hits,
  delete_misses,
  incr_hits,
  incr_misses,
  decr_hits,
  decr_misses,
  cas_hits,
  cas_misses,
  cas_badval,
  touch_hits,
  touch_misses,
  total_items,
  reclaimed,
  store_no_memory,  // The last.
};

class Tally {
 public:
  void count(Event event, std::uint64_t times = 1) { counts_[static_cast<std::size_t>(event)] += times; }
  void add(const Tally& other) {
    for (std::size_t i = 0; i < counts_.size(); ++i) counts_[i] += other.counts_[i];
  }
  /// Appends a line for each event.
  void report(std::string& out) const;

 private:
  std::array<std::uint64_t, static_cast<std::size_t>(Event::store_no_memory) + 1> counts_{};
};

void append_number(std::string& out, std::uint64_t number);
void append_stat(std::string& out, std::string_view name, std::string_view value);
void append_stat(std::string& out, std::string_view name, std::uint64_t value);
/// The lines about this process: its id, its version, the time and the CPU time used.
void append_process_stats(std::string& out);

}  // namespace memcached
