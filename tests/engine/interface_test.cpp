// What the public interface promises when it is used as it should be.
#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <limits>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

// tests/consumers also compiles this file with g++.
#ifdef __clang__
import modstore;
import modstore.test.pools;
#else
#include "../support/pools.hpp"
#endif

using namespace modstore;
using namespace modstore::test;
using namespace std::string_literals;

std::string run_example(const std::string& path);

namespace {

struct Point {
  std::uint8_t x;
  std::uint8_t y;
  auto operator<=>(const Point&) const = default;
};
struct Padded {
  char tag;
  double weight;
};

template <class Range>
auto elements(const Range& range) {
  return std::vector<std::iter_value_t<decltype(range.begin())>>(range.begin(), range.end());
}

/// Whether `values`, which ascend, survive encoding and have bytes that ascend too.
template <class T>
bool keeps_order(const std::vector<T>& values) {
  std::optional<std::string> previous;
  for (const T& value : values) {
    const auto encoded = Codec<T>::encode(value);
    const std::string bytes(encoded.data(), encoded.size());
    if (Codec<T>::decode(bytes) != value || (previous && *previous >= bytes)) return false;
    previous = bytes;
  }
  return true;
}

}  // namespace

template <>
struct modstore::Codec<Point> : modstore::PlainCodec<Point, "Point"> {};
template <>
struct modstore::Codec<Padded> : modstore::PlainCodec<Padded, "Padded"> {};

static_assert(StorableKey<Point> && Storable<Padded> && !StorableKey<Padded> && !StorableKey<std::pair<int, Padded>>);

TEST_CASE("the introductory example needs no header for names that it does not spell out") {
  CHECK(run_example(TestPool().path()) == "10 tea=9 tea jam rice 2 tea 1 jam 3 2 -1 jam 2 10");
}

TEST_CASE("a new pool is one private file, and says how it was opened") {
  const TestPool pool;
  {
    Engine engine = Engine::open(pool.path());
    CHECK(engine.recovery_report().created);
    CHECK(engine.stats().medium == Medium::file);
    engine.set<int>("set").insert(1);
  }
  using std::filesystem::perms;
  CHECK(std::filesystem::status(pool.path()).permissions() == (perms::owner_read | perms::owner_write));
  CHECK(std::distance(std::filesystem::directory_iterator(pool.directory()), {}) == 1);
  Engine engine = pool.open();
  CHECK(!engine.recovery_report().created);
  CHECK(engine.recovery_report().clean_shutdown);
  CHECK(engine.stats().emulated);
  CHECK(engine.set<int>("set").contains(1));
}

TEST_CASE("the kernel is told not to read ahead only when the option says so") {
  const TestPool pool;
  for (const bool read_ahead : {true, false}) {
    const Engine engine = pool.open({.read_ahead = read_ahead});
    std::ifstream mappings("/proc/self/smaps");
    int random = 0;
    for (std::string line; std::getline(mappings, line);) {
      random += line.starts_with("VmFlags:") && line.find(" rr") != std::string::npos ? 1 : 0;
    }
    CHECK(random == (read_ahead ? 0 : 1));
  }
}

TEST_CASE("elements are swapped within one vector and between two, atomically") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto left = engine.vector<int>("left");
  const auto right = engine.vector<int>("right");
  for (const int value : {1, 2, 3}) left.push_back(value);
  right.push_back(9);
  left.swap(0, 2);
  const Snapshot before = engine.snapshot();
  CHECK(engine.update([&](Transaction& tx) {
    const auto shadow = tx[left];
    const int moved = shadow.at(1);
    shadow.set(1, tx[right].at(0));
    tx[right].set(0, moved);
    CHECK(engine.snapshot().version() == before.version());
    return tx[left].at(1);
  }) == 9);
  CHECK(elements(left) == std::vector{3, 9, 1});
  CHECK(elements(right) == std::vector{2});
  CHECK(elements(before[left]) == std::vector{3, 2, 1});
}

TEST_CASE("a transaction that throws or is dropped writes nothing, and its neighbours commit") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto log = engine.queue<int>("log");
  const auto start = [&](int entry) {
    Transaction tx = engine.begin().wait();
    tx[log].push(entry);
    return tx;
  };
  const Stats before = engine.stats();
  CHECK_THROWS_AS(engine.update([&](Transaction& tx) {
    tx[tx.set<int>("never")].insert(1);
    tx[log].push(0);
    throw std::logic_error("no");
  }),
                  std::logic_error);
  CHECK(engine.stats().bytes_written == before.bytes_written);

  Commit first = start(1).commit();
  start(2);
  start(3).commit().wait();
  first.wait();
  CHECK(elements(log) == std::vector{1, 3});
  CHECK(engine.stats().commits == before.commits + 1);
  CHECK(!engine.find<Set<int>>("never"));
}

TEST_CASE("update returns or rethrows only once what it read is durable") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto log = engine.queue<int>("log");
  for (const std::size_t count : {1, 2}) {
    Transaction ahead = engine.begin().wait();
    ahead[log].push(0);
    const Commit unheard = ahead.commit();
    CHECK(log.size() == count - 1);
    code_of([&] {
      engine.update([&](Transaction& tx) {
        if (tx[log].size() == 2) throw Error(ErrorCode::io, "seen");
      });
    });
    CHECK(log.size() == count);
  }
}

TEST_CASE("containers are listed, renamed, cloned and dropped, and handles go by name") {
  const TestPool pool;
  Engine engine = pool.open();
  const auto first = engine.map<std::string, double>("b");
  first.insert("pi", 3.14);
  engine.clone("b", "c");
  engine.rename("b", "a");
  CHECK(code_of([&] { first.insert("e", 2.7); }) == ErrorCode::not_found);
  engine.map<std::string, double>("c").insert("e", 2.7);

  const std::vector<ContainerInfo> listed = engine.containers();
  REQUIRE(listed.size() == 2);
  CHECK((listed[0].name == "a" && listed[0].size == 1 && listed[1].name == "c" && listed[1].size == 2));
  CHECK((listed[0].kind == Kind::map && listed[0].types == TypeNames{"string", "f64"}));
  CHECK(engine.drop("a"));
  CHECK(!engine.drop("a"));
  engine.rename("c", "b");
  CHECK(first.get("e") == 2.7);
}

TEST_CASE("keys and values may be empty, binary or as long as their limits") {
  const TestPool pool(Device::file_in_memory);
  Random random;
  const std::map<std::string, std::string> entries = {
      {"", ""}, {"\0"s, "\0\xff"s}, {"\0\0"s, random.bytes(3 << 20)}, {random.bytes(max_key_size), "long"}};
  const std::string name(max_name_size, '\xff');
  pool.open().update([&](Transaction& tx) {
    for (const auto& [key, value] : entries) {
      tx[tx.map<std::string, std::string>(name)].insert(key, value);
      tx[tx.ordered_map<std::string, std::string>("ordered")].insert(key, value);
    }
  });
  Engine engine = pool.open({.read_only = true});
  for (const auto& [key, value] : entries) {
    CHECK((engine.map<std::string, std::string>(name).get(key) == value));
    CHECK((engine.snapshot()[engine.ordered_map<std::string, std::string>("ordered")].peek(key) == value));
  }
}

TEST_CASE("an iteration sees the version that it began in, whatever is updated or spilled meanwhile") {
  const TestPool pool;
  Engine engine = pool.open({.memory_budget = 4096});
  const auto map = engine.ordered_map<int, int>("map");
  engine.update([&](Transaction& tx) {
    for (int key = 0; key < 2000; ++key) tx[map].insert(key, key);
    int expected = 0;
    for (const auto [key, value] : tx[map]) {
      REQUIRE((key == expected && value == expected));
      ++expected;
      tx[map].insert_or_assign(1999 - key, -1);
    }
    CHECK(expected == 2000);
  });
  int expected = 0;
  for (const auto [key, value] : map) {
    REQUIRE((key == expected++ && value == -1));
    map.erase(1999 - key);
  }
  CHECK(expected == 2000);
  CHECK(map.empty());
}

TEST_CASE("an ordered map's bounds, ranges and prefixes agree with std::map in both directions") {
  const TestPool pool;
  Engine engine = pool.open();
  Random random;
  const auto random_key = [&] {
    std::string key(random.below(7), '\0');
    for (char& letter : key) letter = "\0a\x80\xff"[random.below(4)];
    return key;
  };
  const auto map = engine.ordered_map<std::string, int>("map");
  CHECK((map.reverse().empty() && map.prefix("").empty() && map.lower_bound("") == map.end()));
  std::map<std::string, int> model;
  for (int i = 0; i < 3000; ++i) map.insert(model.emplace(random_key(), i).first->first, i);

  using Entries = std::vector<std::pair<std::string, int>>;
  const auto require_range = [&](const auto& range, const auto& belongs) {
    Entries expected;
    std::ranges::copy_if(model, std::back_inserter(expected), [&](const auto& entry) { return belongs(entry.first); });
    REQUIRE(elements(range) == expected);
    REQUIRE(range.empty() == expected.empty());
    REQUIRE(elements(range.reverse()) == Entries(expected.rbegin(), expected.rend()));
  };
  for (int i = 0; i < 60; ++i) {
    const std::string from = random_key();
    const std::string to = random_key();
    require_range(map.range(from, to), [&](const std::string& key) { return from <= key && key < to; });
    require_range(map.range(from), [&](const std::string& key) { return from <= key; });
    require_range(map.prefix(from), [&](const std::string& key) { return key.starts_with(from); });
    REQUIRE(Entries(map.upper_bound(from), map.end()) == Entries(model.upper_bound(from), model.end()));
    if (model.lower_bound(to) == model.begin()) continue;
    REQUIRE((--map.lower_bound(to))->first == std::prev(model.lower_bound(to))->first);
  }
  CHECK(elements(map.reverse()) == Entries(model.rbegin(), model.rend()));
  CHECK(map.erase_range("b", "a") == 0);
  CHECK(map.erase_range("a") == static_cast<std::size_t>(std::distance(model.lower_bound("a"), model.end())));
  CHECK(elements(map) == Entries(model.begin(), model.lower_bound("a")));
}

TEST_CASE("tuple keys order field by field, and a prefix takes whole fields") {
  const TestPool pool;
  Engine engine = pool.open();
  using Key = std::tuple<std::string, int, Point>;
  const auto map = engine.ordered_map<Key, Padded>("map");
  const std::vector<Key> keys = {{"", 5, {}},      {"a", -7, {1, 2}}, {"a", -7, {2, 1}},
                                 {"a", 3, {0, 0}}, {"a\0"s, -9, {}},  {"ab", -9, {}}};
  for (const Key& key : std::vector(keys.rbegin(), keys.rend())) map.insert(key, {'t', 0.5});
  CHECK(std::ranges::equal(map, keys, {}, [](const auto& entry) { return entry.first; }));
  CHECK(std::ranges::distance(map.prefix("a")) == 3);
  CHECK(std::ranges::distance(map.prefix("a", -7)) == 2);
  CHECK(map.get(keys[1])->weight == 0.5);
  CHECK(engine.containers().at(0).types == TypeNames{"tuple<string,i32,Point>", "Padded"});
}

TEST_CASE("the built-in codecs keep values and their order") {
  using Limits = std::numeric_limits<std::int64_t>;
  constexpr double infinity = std::numeric_limits<double>::infinity();
  CHECK(keeps_order<std::int64_t>({Limits::min(), -256, -1, 0, 1, 255, 256, Limits::max()}));
  CHECK(keeps_order<std::int8_t>({-128, -1, 0, 127}));
  CHECK(keeps_order<std::uint16_t>({0, 255, 256, 65535}));
  CHECK(keeps_order<double>({-infinity, -1e300, -1, -5e-324, 0, 5e-324, 1.5, infinity}));
  CHECK(keeps_order<float>({-2.5F, -1, 0, 1e-40F, 3}));
  CHECK(keeps_order<bool>({false, true}));
  CHECK(keeps_order<std::array<unsigned char, 2>>({{0, 255}, {1, 0}, {200, 0}}));
  CHECK(keeps_order<std::pair<std::string, std::string>>(
      {{"", "\xff"}, {"\0"s, ""}, {"\0"s, "\0"s}, {"\0\0"s, ""}, {"\0\xff"s, ""}, {"\x01", ""}}));
  const auto negative_zero = Codec<double>::encode(-0.0);
  CHECK(std::signbit(Codec<double>::decode({negative_zero.data(), negative_zero.size()})));
  CHECK(code_of([] { Codec<Point>::decode("three"); }) == ErrorCode::wrong_type);
  CHECK(code_of([] { Codec<std::pair<std::string, int>>::decode("no end"); }) == ErrorCode::wrong_type);
}

TEST_CASE("a commit has exactly one ordering point, for every container and for many at once") {
  for (const Device device : real_devices) {
    CAPTURE(device);
    Tap tap;
    const TestPool pool(device);
    Engine engine = pool.open({.memory_budget = 64 << 10});
    const auto map = engine.map<int, std::string>("map");
    const auto ordered = engine.ordered_map<int, int>("ordered");
    const auto set = engine.set<int>("set");
    const auto stack = engine.stack<int>("stack");
    const auto queue = engine.queue<int>("queue");
    const auto vector = engine.vector<int>("vector");

    std::uint64_t seen = tap.ordering_points();
    const auto points = [&] { return tap.ordering_points() - std::exchange(seen, tap.ordering_points()); };
    for (int i = 0; i < 40; ++i) {
      REQUIRE((map.insert(i, std::string(i * i * i * 8, 'x')), points()) == 1);
      REQUIRE((ordered.insert(i, i), points()) == 1);
      REQUIRE((set.insert(i), points()) == 1);
      REQUIRE((stack.push(i), points()) == 1);
      REQUIRE((queue.push(i), points()) == 1);
      REQUIRE((vector.push_back(i), points()) == 1);
    }
    CHECK((vector.swap(0, 39), points()) == 1);
    CHECK((queue.pop(), points()) == 1);
    CHECK((ordered.erase_range(5, 30), points()) == 1);
    CHECK((engine.create_snapshot("kept"), points()) == 1);
    CHECK((map.clear(), points()) == 1);
    CHECK((engine.restore_snapshot("kept"), points()) == 1);
    engine.update([&](Transaction& tx) {
      for (int i = 0; i < 2000; ++i) tx[tx.stack<int>(std::to_string(i))].push(i);
    });
    CHECK(points() == 1);
    CHECK((set.insert(0), set.erase(-1), map.contains(1) ? points() : 9) == 0);
    CHECK(engine.stats().ordering_points == engine.stats().commits);
  }
}
