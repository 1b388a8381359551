#include "waiting.hpp"

#include <algorithm>
#include <charconv>

#include "text.hpp"

namespace modstore::cli {

Flag wait_flag() {
  return {"--wait", "SECONDS",
          "wait this long for a program that writes the pool exclusively; for a turn among those that share it, wait "
          "this long or 10 seconds, whichever is longer"};
}

std::optional<std::chrono::milliseconds> time_to_wait(const Arguments& arguments) {
  const std::optional<std::string> text = arguments.find("--wait");
  if (!text) return std::nullopt;
  constexpr double longest = 1e9;
  double seconds = 0;
  const char* end = text->data() + text->size();
  const auto [rest, error] = std::from_chars(text->data(), end, seconds, std::chars_format::fixed);
  const bool is_in_range = seconds >= 0 && seconds <= longest;
  if (error != std::errc() || rest != end || !is_in_range) {
    throw UsageError("--wait takes a number of seconds from 0 to 1000000000, not " + quoted_text(*text));
  }
  return std::chrono::ceil<std::chrono::milliseconds>(std::chrono::duration<double>(seconds));
}

std::string with_advice_for(const Command& command, std::string message) {
  // The advice comes last, so nothing in the pool's path can pass for it.
  const std::size_t advice = message.rfind("; ");
  if (advice == std::string::npos) return message;
  if (message.find("turn_timeout", advice) != std::string::npos) {
    message.resize(advice);
    message += "; nothing was changed. See whether that process is stopped";
  } else if (message.find("Sharing::", advice) != std::string::npos) {
    message.resize(advice);
    message += "; close that first";
  } else {
    return message;
  }
  const bool can_wait = std::ranges::find(command.flags, wait_flag().name, &Flag::name) != command.flags.end();
  return can_wait ? message + ", or wait longer with --wait SECONDS" : message;
}

}  // namespace modstore::cli
