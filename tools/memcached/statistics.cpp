#include "statistics.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <charconv>
#include <ctime>

#include "lines.hpp"

namespace memcached {
namespace {

constexpr std::array event_names = {"total_connections", "rejected_connections",
                                    "bytes_read",        "bytes_written",
                                    "cmd_get",           "cmd_set",
                                    "cmd_flush",         "cmd_touch",
                                    "get_hits",          "get_misses",
                                    "delete_hits",       "delete_misses",
                                    "incr_hits",         "incr_misses",
                                    "decr_hits",         "decr_misses",
                                    "cas_hits",          "cas_misses",
                                    "cas_badval",        "touch_hits",
                                    "touch_misses",      "total_items",
                                    "reclaimed",         "store_no_memory"};
static_assert(event_names.size() == static_cast<std::size_t>(Event::store_no_memory) + 1);

std::string as_seconds(const timeval& time) {
  return std::to_string(time.tv_sec) + '.' + std::to_string(1'000'000 + time.tv_usec).substr(1);
}

}  // namespace

void Tally::report(std::string& out) const {
  for (std::size_t i = 0; i < counts_.size(); ++i) append_stat(out, event_names[i], counts_[i]);
}

void append_number(std::string& out, std::uint64_t number) {
  std::array<char, 20> digits;
  out.append(digits.begin(), std::to_chars(digits.begin(), digits.end(), number).ptr);
}

void append_stat(std::string& out, std::string_view name, std::string_view value) {
  out.append("STAT ").append(name).append(" ").append(value).append("\r\n");
}

void append_stat(std::string& out, std::string_view name, std::uint64_t value) {
  append_stat(out, name, std::to_string(value));
}

void append_process_stats(std::string& out) {
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  append_stat(out, "pid", ::getpid());
  append_stat(out, "time", std::time(nullptr));
  append_stat(out, "version", server_version());
  append_stat(out, "pointer_size", 8 * sizeof(void*));
  append_stat(out, "rusage_user", as_seconds(usage.ru_utime));
  append_stat(out, "rusage_system", as_seconds(usage.ru_stime));
}

}  // namespace memcached
