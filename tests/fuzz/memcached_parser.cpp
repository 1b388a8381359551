// Any bytes give the same requests however they are split, the requests keep to the protocol's limits, and
// as a data block the bytes give no request of their own.

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <random>

#include "base64.hpp"
#include "transcript.hpp"
#include "words.hpp"

namespace memcached::test {
namespace {

constexpr std::size_t max_value_size = 64;

void require(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "broken promise: %s\n", promise);
  std::abort();
}

void check_request(const Parsed& request, bool is_last) {
  const Command command = request.fields.command;
  require(command != Command::hang_up || is_last, "nothing follows a hang-up");
  if (command == Command::reply || command == Command::hang_up) {
    require(request.data.find_first_of("\r\n") == std::string::npos, "a fixed reply is one line");
  } else if (command != Command::stats && command != Command::end_of_keys && command != Command::flush) {
    require(!request.key.empty() && request.key.size() <= max_key_size, "a key has 1 to 250 bytes");
    require(request.key.find_first_of(" \n") == std::string::npos, "a key is one word");
    require(request.data.size() <= max_value_size, "a value keeps to its limit");
    require(!request.fields.meta.has('b') || decode_base64(request.key).has_value(), "an encoded key can be decoded");
    require(request.meta_flags.find('\n') == std::string::npos, "flags that are sent back hold no line ending");
  }
}

/// Sends `bytes` as the block of accepted and refused lines. Their first line also serves as the flags of an ms.
void check_as_block(std::string_view bytes) {
  const std::string size = std::to_string(bytes.size());
  const std::string flags(bytes.substr(0, bytes.find('\n')));
  const std::string meta = "ms k " + size + ' ' + flags;
  for (std::string stream : {"set k 0 0 " + size, "set k x 0 " + size, "set k 0 0 0 " + size, meta}) {
    stream.append("\r\n").append(bytes).append("\r\n");
    require(transcribe(stream, max_value_size).requests.size() == 1, "no byte of a data block is a command");
  }
}

void check_stream(std::string_view stream) {
  const Transcript whole = transcribe(stream, max_value_size);
  for (const Parsed& request : whole.requests) check_request(request, &request == &whole.requests.back());

  const Transcript bytewise = transcribe(stream, max_value_size, [] { return std::size_t{1}; });
  require(bytewise.requests == whole.requests, "a byte at a time gives the same requests");
  const bool may_retrieve =
      stream.find("get") != std::string_view::npos || stream.find("gat") != std::string_view::npos;
  require(may_retrieve || bytewise.most_held <= max_line_size + max_value_size + 2,
          "a line and a value are held at most");

  std::minstd_rand random(std::hash<std::string_view>()(stream));
  const Transcript pieces = transcribe(stream, max_value_size, [&] { return 1 + (random() % 100); });
  require(pieces.requests == whole.requests, "pieces of any size give the same requests");

  check_as_block(stream);

  if (const std::optional<std::uint64_t> number = parse_counter(stream)) {
    require(stream.find(std::to_string(*number)) != std::string_view::npos, "a counter is read without overflow");
  }
}

}  // namespace
}  // namespace memcached::test

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  memcached::test::check_stream({reinterpret_cast<const char*>(bytes), size});
  return 0;
}
