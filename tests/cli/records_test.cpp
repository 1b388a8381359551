// load --into: people's own JSON.

#include <doctest/doctest.h>

#include <string>
#include <utility>
#include <vector>

#include "program.hpp"

import modstore.test.scratch;

namespace modstore::test {
namespace {

constexpr std::string_view clean = R"({"id":"zoë","says":"a, b ] \" 😀"}
{"id":12345678901234567890123,"inner":{"id":0},"n":[1e999,-0.10,1E-400]}
)";

TEST_CASE("records are stored as compact JSON, with their numbers as written") {
  const Scratch scratch;
  const std::string pool = scratch.path("a");
  REQUIRE(run_cli({"load", pool, "-", "--into", "users", "--key", "id"}, clean).code == 0);
  const std::string first = run_cli({"get", pool, "users", "zoë"}).out;
  CHECK(first + run_cli({"get", pool, "users", "12345678901234567890123"}).out == clean);

  for (const char* input : {"[1, 2]\n[ ]\n", "[ [1,\n2], [] ]"}) {
    REQUIRE(run_cli({"load", pool, "-", "--into", "rows", "--replace"}, input).code == 0);
    CHECK(contains(run_cli({"dump", pool, "rows"}).out, R"("vector","value_type":"string","size":2}
{"value":"[1,2]"}
{"value":"[]"})"));
  }
  CHECK(contains(run_cli({"load", pool, "-", "--into", "none"}, " [ ] ").err, "loaded 0 elements"));
  CHECK(contains(run_cli({"load", pool, "-", "--into", "rows", "--key", "id"}, clean).err, "vector<string>"));
}

TEST_CASE("a dump is not taken for records, least of all in place of the container that it holds") {
  const Scratch scratch;
  const std::string pool = scratch.path("a");
  REQUIRE(run_cli({"load", pool, "-", "--into", "users", "--key", "id"}, clean).code == 0);
  const std::string dump = run_cli({"dump", pool}).out;
  const Outcome outcome = run_cli({"load", pool, "-", "--into", "users", "--replace"}, dump);
  CHECK(outcome.code == 1);
  CHECK(contains(outcome.err, "the input is a dump"));
  CHECK(run_cli({"dump", pool}).out == dump);
}

TEST_CASE("the usual variants of a file load like the clean one") {
  const Scratch scratch;
  // Enough lines for characters and line ends to straddle the blocks in which input is read.
  std::string lines(clean);
  for (int id = 0; id < 6000; ++id) lines += R"({"id":)" + std::to_string(id) + ",\"s\":\"😀é😀\"}\n";
  write_file(scratch.path("clean"), lines);
  const auto dump_after = [&](const std::string& filter) {
    return run_shell(scratch.directory(),
                     "rm -f a; (" + filter + ") < clean | modstore load a - --into users --key id && modstore dump a");
  };
  const std::string expected = dump_after("cat").out;
  REQUIRE(contains(expected, "\"size\":6002"));
  for (const std::string filter :
       {R"(sed '1s/^/\xef\xbb\xbf/')", R"(sed 's/^/\xef\xbb\xbf/')", R"(sed 's/$/\r/')", R"(tr '\n' '\r')", "sed G",
        R"(sed 's/.*/ & \n \t/')", "head -c -1", "iconv -f UTF-8 -t UTF-16", "iconv -f UTF-8 -t UTF-16LE",
        "iconv -f UTF-8 -t UTF-32", "iconv -f UTF-8 -t UTF-32BE", R"(sed 's/$/\r/' | iconv -f UTF-8 -t UTF-16BE)",
        R"(printf '\xfe\xff'; iconv -f UTF-8 -t UTF-16BE)", R"(echo [; sed '$!s/$/,/; s/^{/  {\n   /'; echo ])",
        R"(printf '\xef\xbb\xbf['; paste -sd, | tr '\n' ']')"}) {
    CAPTURE(filter);
    CHECK((dump_after(filter).out == expected));
  }
}

TEST_CASE("a bad record is reported with its line and cause, and leaves no pool behind") {
  const Scratch scratch;
  const std::string pool = scratch.path("a");
  const std::string good = "{\"id\":1}\r\n\r\n";
  const std::vector<std::pair<std::string, std::string>> faults = {
      {good + "{\"id\":2", "line 3: invalid JSON: it ends too early"},
      {good + "{\"id\":2} {}", "line 3: invalid JSON: more follows"},
      {good + "{\"id\":1e999,\"n\":01}", "line 3: invalid JSON"},
      {good + "{\"id\":NaN}", "line 3: invalid JSON: NaN and Infinity must be"},
      {good + "{\"id\":2,\"n\":-Infinity}", "line 3: invalid JSON: NaN and Infinity must be"},
      {good + "{\"id\":2, }", "line 3: invalid JSON: a trailing comma"},
      {good + "// exported", "line 3: invalid JSON: comments are not"},
      {"", "line 1: the input is empty"},
      {good + std::string("{\"id\":2}\0x", 10), "line 3: invalid JSON: a NUL byte"},
      {good + "{\"id\":\"caf\xe9\"}", "line 3: the text is not UTF-8"},
      {good + R"({"id":"\udc00"})", "line 3: invalid JSON: the surrogate"},
      {good + "{\"name\":2}", "line 3: the record has no field \"id\""},
      {good + "{\"id\":null}", "line 3: the field \"id\" is null"},
      {good + R"({"id":2,"id":3})", "line 3: the record has the field \"id\" twice"},
      {good + "{\n\"id\":2}", "line 3: a record spans several lines"},
      {good + std::string(100000, '['), "line 3: nesting is deeper than the limit of 512"},
      {std::string(100000, '['), "line 1: nesting is deeper"},
      {"[{\"id\":1},\n{\"id\":2,\n\"a\" 1,\n\"b\":2}]", "line 3: invalid JSON"},
      {"[{\"id\":1},\n{\"id\":2}", "line 2: the input was cut short"},
      {"[{\"id\":1},\n]", "line 2: a record is missing"},
      {"[\n{\"id\":1}]\n,", "line 3: more follows the end of the array"},
      {std::string("\xff\xfe\n\0\n\0\0\xdc{\0", 10), "line 3: the text starts as UTF-16LE"},
      {std::string("\xff\xfe\n\0{", 5), "line 2: the input was cut short"},
      {"\x1f\x8b\x08", "gzip"}};
  for (const auto& [input, message] : faults) {
    const Outcome outcome = run_cli({"load", pool, "-", "--into", "users", "--key", "id"}, input);
    CAPTURE(outcome.err);
    CHECK(outcome.code == 1);
    CHECK(contains(outcome.err, message));
    CHECK(!file_exists(pool));
  }
}

TEST_CASE("an endless line or record is refused at its limit") {
  const Scratch scratch;
  const auto refusal = [&](const std::string& start, const std::string& flags) {
    return run_shell(scratch.directory(),
                     "(printf '" + start + R"('; tr '\0' x < /dev/zero) | modstore load a - )" + flags)
        .err;
  };
  CHECK(contains(refusal("\"", "--into rows"), "line 1: the line is longer than the limit of 64.0 MiB"));
  CHECK(contains(refusal("[\"", "--into rows"), "line 1: a record is longer than the limit of 64.0 MiB"));
  CHECK(contains(refusal("x", ""), "not the start of a modstore dump"));
  CHECK(contains(refusal("x", "--format mdb"), "longer than the limit"));
}

TEST_CASE("repeated keys are counted, and the last one wins") {
  const Scratch scratch;
  const std::string pool = scratch.path("a");
  const Outcome outcome = run_cli({"load", pool, "-", "--into", "users", "--key", "id"},
                                  "{\"id\":1}\n{\"id\":2}\n{\"id\":\"1\"}\n{\"id\":1,\"last\":true}\n");
  CHECK(outcome.code == 0);
  CHECK(contains(outcome.err, "2 repeated keys, the first on line 3"));
  CHECK(run_cli({"get", pool, "users", "1"}).out == "{\"id\":1,\"last\":true}\n");
}

}  // namespace
}  // namespace modstore::test
