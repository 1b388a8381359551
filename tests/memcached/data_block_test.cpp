// No byte of a data block is ever a command, whatever is wrong with the line before it.

#include <doctest/doctest.h>

#include <string>
#include <utility>
#include <vector>

#include "harness.hpp"
#include "transcript.hpp"

import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Random;
using modstore::test::Scratch;

const std::string bad_format = "CLIENT_ERROR bad command line format\r\n";
const std::string bad_chunk = "CLIENT_ERROR bad data chunk\r\n";
/// It has 13 bytes, and erases everything if it is run, even after 0 bytes of it are taken for a block.
const std::string block = "\r\nflush_all\r\n";
const std::string kept = found("keep", "x") + "END\r\n";

using Cases = std::vector<std::pair<std::string, std::string>>;

TEST_CASE("the block of a line with a clear size is stored or skipped, and the connection goes on") {
  const Scratch scratch;
  const Server server(scratch.path("pool"), {"--max-value-size", "1K"});
  Client client(server.port());
  client.ask(storing("set", "keep", "x"));
  const std::string long_key(251, 'k');
  const Cases cases = {{"ms a 13 T0", "HD\r\n"},
                       {"ms a 13 q", ""},
                       {"ms keep 13 ME", "NS\r\n"},
                       {"ms keep 13 q Y", "CLIENT_ERROR invalid flag\r\n"},
                       {"ms keep 13 Mx", "CLIENT_ERROR invalid mode for ms M token\r\n"},
                       {"ms keep 13 F4294967296", bad_format},
                       {"ms kee 13 b", "CLIENT_ERROR error decoding key\r\n"},
                       {"ms keep 13 O" + std::string(33, 'o'), "CLIENT_ERROR opaque token too long\r\n"},
                       {"ms " + long_key + " 13", bad_format},
                       {"set a 0 0 13 ignored", "STORED\r\n"},
                       {"set keep x 0 13", bad_format},
                       {"add keep 0 x 13 noreply", ""},
                       {"cas keep 0 0 13 x", bad_format},
                       {"append " + long_key + " 0 0 13", bad_format}};
  for (const auto& one : cases) {
    CAPTURE(one.first);
    CHECK(client.ask(one.first + "\r\n" + block + "\r\nget keep\r\n") == one.second + kept);
  }
  CHECK(client.ask("ms keep 1300 q\r\n" + repeated(block, 100) + "\r\nget keep\r\n") ==
        "SERVER_ERROR object too large for cache\r\n" + kept);
}

TEST_CASE("a block whose end is in doubt ends the connection") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client witness(server.port());
  witness.ask(storing("set", "keep", "x"));
  const Cases cases = {{"ms", "ERROR\r\n"},
                       {"ms a", bad_format},
                       {"ms a S13 T0", bad_format},
                       {"ms a -13", bad_format},
                       {"ms a 4294967296", bad_format},
                       {"ms two words 13", bad_format},
                       {"ms page 0 13", "CLIENT_ERROR invalid flag\r\n"},
                       {"ms a 1", bad_chunk},
                       {"ms a 1 Y", "CLIENT_ERROR invalid flag\r\n"},
                       {"ms a 13 P" + std::string(3000, 'p'), "CLIENT_ERROR line too long\r\n"},
                       {"MS a 13", "ERROR\r\n"},
                       {"set a 0 13", "ERROR\r\n"},
                       {"set a 0 0 x", bad_format},
                       {"set a 0 0 -1 noreply", ""},
                       {"set a 0 0 99999999999999999999", bad_format},
                       {"set two words 0 0 13", bad_format},
                       {"set page 2 0 0 13", bad_format},
                       {"set two words 0 0 13 noreply", "ERROR\r\n"},
                       {"cas a 0 0 13", "ERROR\r\n"},
                       {"cas  0 0 13 0 noreply", ""},
                       {"set a 0 0 1", bad_chunk},
                       {"set a x 0 1", bad_format},
                       {"set " + std::string(3000, 'k') + " 0 0 13", "CLIENT_ERROR line too long\r\n"},
                       {"Set a 0 0 13", "ERROR\r\n"},
                       {"set\ta\t0\t0\t13", "ERROR\r\n"}};
  for (const auto& one : cases) {
    CAPTURE(one.first);
    Client client(server.port());
    client.send(one.first + "\r\n" + block + "\r\nmn\r\n");
    client.finish_sending();
    CHECK(client.rest() == one.second);
    REQUIRE(witness.ask("get keep\r\n") == kept);
  }
}

TEST_CASE("a client that states its block's size runs none of it, whatever its key and its other words") {
  Random random;
  const auto pick = [&](const Strings& choices) { return choices[random.below(choices.size())]; };
  const auto field = [&] { return pick({"0", "0", "2", "11", "-1", "x", "4294967296"}); };
  int stored = 0;
  int skipped = 0;
  int closed = 0;
  for (int round = 0; round < 20'000; ++round) {
    const std::string name = pick({"set", "append", "cas", "ms"});
    const std::string key = pick({"a", "a", "", "a b", "a 0", "a 2 0", "0 0 0 0", "a\r\nb", std::string(251, 'k')});
    const std::string value = pick({"", "xy"}) + repeated(block, random.between(1, 6));
    const std::string size = ' ' + std::to_string(value.size());
    std::string stream = name + ' ';
    stream += key;
    if (name == "ms") {
      stream += size + pick({"", " q", " Y", " T" + field(), " b"});
    } else {
      stream += ' ' + field();
      stream += ' ' + field() + size;
      if (name == "cas") stream += ' ' + std::to_string(random.below(12));
      stream += pick({"", " noreply"});
    }
    stream += "\r\n" + value + "\r\n";
    CAPTURE(stream);
    const Transcript transcript = transcribe(stream, 64, [&] { return random.between(1, 40); });
    REQUIRE(transcript.requests.size() == 1);
    const Command command = transcript.requests[0].fields.command;
    ++(command == Command::hang_up ? closed : command == Command::reply ? skipped : stored);
  }
  CHECK(stored > 0);
  CHECK(skipped > 0);
  CHECK(closed > 0);
}

}  // namespace
}  // namespace memcached::test
