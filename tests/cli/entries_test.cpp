// put, get, del and snapshot.

#include <doctest/doctest.h>

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "program.hpp"

import modstore;
import modstore.test.scratch;

namespace modstore::test {
namespace {

TEST_CASE("put creates a map of strings that get reads and del erases from") {
  const Scratch scratch;
  const std::string pool = scratch.path("a.pool");
  for (const std::string word : {"tea", "", "-5", "[a,b]", "{}", "get", "++", "%%", "é\xff"}) {
    CAPTURE(word);
    CHECK(run_cli({"put", pool, "prices", word, word}).code == 0);
    CHECK(run_cli({"get", pool, "prices", word}).out == word + "\n");
    CHECK(run_cli({"del", pool, "prices", word}).code == 0);
    for (const char* command : {"get", "del"}) {
      const Outcome missing = run_cli({command, pool, "prices", word});
      CHECK(missing.code == 1);
      CHECK(missing.out.empty());
      CHECK(contains(missing.err, "there is no key"));
    }
  }
  CHECK(run_cli({"put", pool, "prices", "--", "--help", "-x"}).code == 0);
  CHECK(Engine::open(pool).map<std::string, std::string>("prices").get("--help") == "-x");
}

TEST_CASE("put and get follow the types of a map, and refuse what does not fit") {
  const Scratch scratch;
  const std::string pool = scratch.path("a.pool");
  using Key = std::tuple<std::int16_t, std::string, bool, std::array<char, 2>>;
  const std::string key = R"([-3,"a\u0000b",true,{"hex":"4142"}])";
  {
    Engine engine = Engine::open(pool);
    engine.ordered_map<Key, double>("mixed");
    engine.map<std::int8_t, std::uint64_t>("numbers").insert(-128, UINT64_MAX);
    engine.queue<std::string>("jobs");
  }
  CHECK(run_cli({"get", pool, "numbers", "-128"}).out == "18446744073709551615\n");
  CHECK(run_cli({"put", pool, "mixed", key, "-0.1"}).code == 0);
  CHECK(run_cli({"get", pool, "mixed", key}).out == "-0.1\n");
  CHECK(contains(run_cli({"put", pool, "numbers", "128", "1"}).err, "from -128 to 127"));
  CHECK(contains(run_cli({"put", pool, "numbers", "1", "-1"}).err, "not a valid u64"));
  CHECK(contains(run_cli({"put", pool, "numbers", "1", "2x"}).err, "not a valid u64"));
  CHECK(contains(run_cli({"put", pool, "mixed", "[1]", "1"}).err, "array of 4 fields"));
  CHECK(contains(run_cli({"put", pool, "mixed", key, "1e999"}).err, "not a valid f64"));
  CHECK(contains(run_cli({"put", pool, "jobs", "a", "b"}).err, "queue<string>, not a map"));
  CHECK(contains(run_cli({"get", pool, "absent", "a"}).err, "no container named \"absent\""));

  Engine engine = Engine::open(pool);
  CHECK(engine.ordered_map<Key, double>("mixed").get({-3, std::string("a\0b", 3), true, {'A', 'B'}}) == -0.1);
  CHECK(engine.map<std::int8_t, std::uint64_t>("numbers").size() == 1);
}

TEST_CASE("commands that read work beside a writer, and those that write say that it is there") {
  const Scratch scratch;
  const std::string pool = scratch.path("a.pool");
  Engine engine = Engine::open(pool);
  engine.map<std::string, std::string>("prices").insert("tea", "3");
  engine.create_snapshot("monday");
  CHECK(run_cli({"get", pool, "prices", "tea"}).out == "3\n");
  CHECK(run_cli({"snapshot", pool, "list"}).out.starts_with("monday\t2"));
  const Outcome refused = run_cli({"put", pool, "prices", "tea", "4"});
  CHECK(refused.code == 1);
  CHECK(contains(refused.err, pool));
  CHECK(engine.map<std::string, std::string>("prices").get("tea") == "3");
}

TEST_CASE("a snapshot is created, read, restored and dropped, and a wrong name changes nothing") {
  const Scratch scratch;
  const std::string pool = scratch.path("a.pool");
  run_cli({"put", pool, "prices", "tea", "3"});
  CHECK(run_cli({"snapshot", pool, "create", "monday"}).code == 0);
  run_cli({"put", pool, "prices", "tea", "4"});
  CHECK(run_cli({"snapshot", pool, "create", "monday"}).code == 1);
  CHECK(contains(run_cli({"snapshot", pool, "restore", "sunday"}).err, "sunday"));
  CHECK(run_cli({"snapshot", pool, "drop", "sunday"}).code == 1);
  CHECK(run_cli({"snapshot", pool, "create"}).code == 2);
  CHECK(run_cli({"snapshot", pool, "make", "x"}).code == 2);
  CHECK(run_cli({"get", pool, "prices", "tea"}).out == "4\n");
  CHECK(run_cli({"get", pool, "prices", "tea", "--at", "monday"}).out == "3\n");
  CHECK(run_cli({"snapshot", pool, "list", "--json"}).out.starts_with(R"({"name":"monday","created":"2)"));
  CHECK(run_cli({"snapshot", pool, "restore", "monday"}).code == 0);
  CHECK(run_cli({"get", pool, "prices", "tea"}).out == "3\n");
  CHECK(run_cli({"snapshot", pool, "drop", "monday"}).code == 0);
  CHECK(run_cli({"snapshot", pool, "list"}).out.empty());
}

}  // namespace
}  // namespace modstore::test
