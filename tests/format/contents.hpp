// What the pools in fixtures/format-1 hold. The pools are frozen, so this is too.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

import modstore;

namespace modstore::test {

struct Point {
  std::int32_t x, y;
  bool operator==(const Point&) const = default;
};

struct Email {
  std::string address;
  bool operator==(const Email&) const = default;
};

}  // namespace modstore::test

template <>
struct modstore::Codec<modstore::test::Point> : modstore::PlainCodec<modstore::test::Point, "Point"> {};

template <>
struct modstore::Codec<modstore::test::Email> {
  static constexpr std::string_view name = "Email";
  static std::string encode(const test::Email& email) { return "mailto:" + email.address; }
  static test::Email decode(std::string_view bytes) { return {std::string(bytes.substr(7))}; }
};

namespace modstore::test {

using ReadingKey = std::tuple<std::string, std::int64_t>;
using Scalars = std::tuple<std::uint8_t, std::int16_t, std::uint32_t, float, bool, std::array<std::byte, 2>>;

/// One version of the pool. Sequences are in the order in which their elements were added.
struct Contents {
  std::map<std::string, std::string> map;
  std::map<std::string, std::string> clone;
  std::set<std::uint64_t> set;
  std::vector<Point> stack;
  std::vector<Email> queue;
  std::vector<Scalars> vector;
  std::map<ReadingKey, double> ordered_map;

  bool operator==(const Contents&) const = default;
};

/// The pool's containers. It also has an empty one of each structure.
struct Handles {
  explicit Handles(const Engine& engine)
      : map(engine.handle<decltype(map)>("map")),
        clone(engine.handle<decltype(clone)>("clone")),
        set(engine.handle<decltype(set)>("set")),
        stack(engine.handle<decltype(stack)>("stack")),
        queue(engine.handle<decltype(queue)>("queue")),
        vector(engine.handle<decltype(vector)>("vector")),
        ordered_map(engine.handle<decltype(ordered_map)>("ordered_map")) {}

  Map<std::string, std::string> map;
  Map<std::string, std::string> clone;
  Set<std::uint64_t> set;
  Stack<Point> stack;
  Queue<Email> queue;
  Vector<Scalars> vector;
  OrderedMap<ReadingKey, double> ordered_map;
};

inline constexpr std::string_view snapshot_name = "before";
/// Named "empty 0" and so on, of three kinds in turn. They give the directory a branch.
inline constexpr int empty_containers = 42;
inline constexpr std::size_t popped_from_queue = 70;

/// The named snapshot. Keys and values of more than 128 bytes are blobs, and the vector has two levels of branches.
inline Contents contents_before() {
  Contents contents;
  for (int at = 0; at < 1100; ++at) {
    const std::string number = std::to_string(at);
    contents.set.insert(at * 0x003a'0000'0000'0001ULL);
    contents.vector.emplace_back(at % 256, -at, at * 65537U, static_cast<float>(at - 500) / 4, at % 3 == 0,
                                 std::array{std::byte{0xff}, static_cast<std::byte>(at)});
    if (at >= 300) continue;
    contents.map["key " + number] = "value " + number;
    contents.stack.push_back({at, -at});
    contents.queue.push_back({number + std::string(at % 100 == 99 ? 200 : 0, '_') + "@example.org"});
    contents.ordered_map[{at < 40 ? std::string(140, 'k') : std::string("a\0b", 3), at - 150}] = (at - 150) / 8.0;
  }
  contents.map[std::string(300, 'K')] = "";
  contents.map[""] = std::string("\0\xff", 2);
  for (int at = 0; at < 70'000; ++at) contents.map["large"] += static_cast<char>(at % 251);
  contents.clone = contents.map;
  return contents;
}

/// The newest version.
inline Contents contents_after() {
  Contents contents = contents_before();
  contents.map.erase("key 7");
  contents.clone["key 8"] = "changed";
  contents.set.erase(0);
  contents.stack.pop_back();
  contents.queue.erase(contents.queue.begin(), contents.queue.begin() + popped_from_queue);
  contents.vector[5] = {};
  contents.ordered_map[{"z", 0}] = -0.5;
  return contents;
}

}  // namespace modstore::test
