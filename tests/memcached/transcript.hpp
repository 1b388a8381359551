// Feeds the parser as a connection would. The tests and the fuzz target share this.
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "parser.hpp"

namespace memcached::test {

/// A request that owns its bytes.
struct Parsed {
  Request fields;
  std::string key;
  std::string data;
  std::string meta_flags;

  bool operator==(const Parsed&) const = default;
};

struct Transcript {
  std::vector<Parsed> requests;
  /// The most bytes that were left waiting for more, before any hang-up.
  std::size_t most_held = 0;
};

/// Parses `stream`, which arrives in pieces of `piece_size()` bytes.
template <class PieceSize>
Transcript transcribe(std::string_view stream, std::size_t max_value_size, PieceSize piece_size) {
  Transcript transcript;
  Parser parser(max_value_size);
  std::string held;
  while (!stream.empty()) {
    const std::string_view piece = stream.substr(0, piece_size());
    stream.remove_prefix(piece.size());
    std::string_view input = held += piece;
    while (const std::optional<Request> request = parser.next(input)) {
      Parsed& parsed = transcript.requests.emplace_back(
          Parsed{*request, std::string(request->key), std::string(request->data), std::string(request->meta.text)});
      parsed.fields.key = parsed.fields.data = parsed.fields.meta.text = {};
    }
    held.erase(0, held.size() - input.size());
    const bool hung_up = !transcript.requests.empty() && transcript.requests.back().fields.command == Command::hang_up;
    if (!hung_up) transcript.most_held = std::max(transcript.most_held, held.size());
  }
  return transcript;
}

inline Transcript transcribe(std::string_view stream, std::size_t max_value_size) {
  return transcribe(stream, max_value_size, [&] { return stream.size(); });
}

}  // namespace memcached::test
