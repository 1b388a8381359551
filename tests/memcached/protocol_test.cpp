// Requests and their replies, well formed or not, however they are split.

#include <doctest/doctest.h>

#include <ctime>
#include <string>
#include <utility>

#include "harness.hpp"
#include "transcript.hpp"

import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Random;
using modstore::test::Scratch;

const std::string bad_format = "CLIENT_ERROR bad command line format\r\n";
const std::string too_large = "SERVER_ERROR object too large for cache\r\n";
const std::string longest_key(250, 'k');

/// Every command and every refusal, with its reply from a server whose values may have 1,024 bytes. It can be repeated.
std::vector<std::pair<std::string, std::string>> dialogue() {
  const std::string tricky("a\r\nEND\r\n\0b", 10);
  return {
      {"flush_all\r\n", "OK\r\n"},
      {storing("set", "a", tricky), "STORED\r\n"},
      {"get a missing  a \r\n", found("a", tricky) + found("a", tricky) + "END\r\n"},
      {storing("add", "a", "x") + storing("replace", "b", "x"), "NOT_STORED\r\nNOT_STORED\r\n"},
      {"set b 4294967295 0 0 noreply\r\n\r\nget b\n", "VALUE b 4294967295 0\r\n\r\nEND\r\n"},
      {storing("append", "b", "00") + storing("prepend", "b", "1"), "STORED\r\nSTORED\r\n"},
      {"decr b 95\r\ngat 100 b\r\n", "5\r\nVALUE b 4294967295 1\r\n5\r\nEND\r\n"},
      {"incr b 18446744073709551615\r\ndecr b 9\r\n", "4\r\n0\r\n"},
      {"incr a 1\r\n", "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"},
      {"cas b 0 0 1 0\r\nx\r\ncas c 0 0 1 0\r\nx\r\n", "EXISTS\r\nNOT_FOUND\r\n"},
      {"touch b -1\r\ntouch b 0\r\ndelete a 0\r\ndelete a\r\n", "TOUCHED\r\nNOT_FOUND\r\nDELETED\r\nNOT_FOUND\r\n"},
      {storing("set", longest_key, "kept") + "verbosity 1\r\n", "STORED\r\nOK\r\n"},
      {"\r\nGET a\r\nget\r\nmx a v\r\nstats nonsense\r\n", repeated("ERROR\r\n", 5)},
      {"get a " + longest_key + "k\r\n", bad_format},
      {"ms m 2 F5 k Oab\r\n41\r\nmg m s f t v\r\nmg absent k\r\n",
       "HD km Oab\r\nVA 2 s2 f5 t-1\r\n41\r\nEN kabsent\r\n"},
      {"ma m v\r\nma n N0 J7 q\r\nma n MD D2 v\r\nmn\r\n", "VA 2\r\n42\r\nVA 1\r\n5\r\nMN\r\n"},
      {"md m I q\r\nmg bQ== b k\r\nmg m k\r\n", "HD kbQ== b X W\r\nHD km Z X\r\n"},
      {"mg m T-1 t\r\nmd m q\r\nme m\r\n", "HD t0 Z X\r\nNF\r\nEN\r\n"},
      {"ms m 9 Y\r\nflush_all\r\nmg n O" + std::string(32, 'o') + "\r\n",
       "CLIENT_ERROR invalid flag\r\nHD O" + std::string(32, 'o') + "\r\n"},
      {"touch a soon\r\n", "CLIENT_ERROR invalid exptime argument\r\n"},
      {"incr a -1\r\n", "CLIENT_ERROR invalid numeric delta argument\r\n"},
      // No refused value runs as a command, and none replaces what was there.
      {storing("set", longest_key + 'k', "flush_all"), bad_format},
      {storing("set", "a", "flush_all", "4294967296 0"), bad_format},
      {storing("set", longest_key, repeated("flush_all\r\n", 94)), too_large},
      {storing("append", longest_key, std::string(1021, 'x')), "NOT_STORED\r\n"},
      {"get " + longest_key + "\r\n", found(longest_key, "kept") + "END\r\n"},
  };
}

std::pair<std::string, std::string> whole_dialogue() {
  std::pair<std::string, std::string> whole;
  for (const auto& [request, reply] : dialogue()) {
    whole.first += request;
    whole.second += reply;
  }
  return whole;
}

TEST_CASE("each command gets its reply, alone, pipelined and sent a byte at a time") {
  for (const Events events : {Events::preferred, Events::epoll}) {
    const Scratch scratch;
    const Server server(scratch.path("pool"), {"--max-value-size", "1K"}, events);
    Client client(server.port());
    for (const auto& [request, reply] : dialogue()) CHECK(client.ask(request) == reply);

    const auto [requests, replies] = whole_dialogue();
    CHECK(client.ask(requests) == replies);

    Client pacer(server.port());  // A round trip after each byte lets the server take that byte on its own.
    for (const char byte : requests) {
      client.send({&byte, 1});
      pacer.ask("");
    }
    CHECK(client.ask("") == replies);
  }
}

TEST_CASE("the parser gives the same requests wherever the input is split") {
  const std::string stream = whole_dialogue().first;
  const std::vector<Parsed> whole = transcribe(stream, 1024).requests;
  REQUIRE(whole.size() > dialogue().size());
  for (std::size_t split = 1; split < stream.size(); ++split) {
    std::size_t size = split;
    CAPTURE(split);
    REQUIRE((transcribe(stream, 1024, [&] { return std::exchange(size, stream.size()); }).requests == whole));
  }
}

TEST_CASE("a line may reach its limit, and one past it is refused before it ends") {
  for (const auto& [start, limit] : {std::pair{"delete a", max_line_size}, {"gets a", max_retrieval_line_size}}) {
    std::string line = start;
    line.resize(limit - 1, ' ');
    CHECK(transcribe(line + '\n', 1024).requests.at(0).key == "a");
    CHECK(transcribe(line, 1024).requests.empty());
    for (const char* more : {" ", " \n", " \nflush_all\n"}) {
      const Transcript transcript = transcribe(line + more, 1024, [] { return 999; });
      REQUIRE(transcript.requests.size() == 1);
      CHECK(transcript.requests[0].fields.command == Command::hang_up);
      CHECK(transcript.most_held < limit);
    }
  }
}

TEST_CASE("the parser holds none of a value that is too large") {
  const std::string stream = storing("set", "a", std::string(1'000'000, 'x')) + "delete b\r\n";
  const Transcript transcript = transcribe(stream, 1024, [] { return 5000; });
  REQUIRE(transcript.requests.size() == 2);
  CHECK(transcript.requests[1].key == "b");
  CHECK(transcript.most_held == 0);
}

TEST_CASE("a value may have 1 MiB by default, and a larger one is refused before it is sent") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  const std::string value = Random().bytes(1 << 20);
  CHECK((client.ask(storing("set", "a", value) + "get a\r\n") == "STORED\r\n" + found("a", value) + "END\r\n"));
  client.send("set a 0 0 1048577\r\n");
  CHECK(client.bytes(too_large.size()) == too_large);
  CHECK((client.ask(value + "x\r\nget a\r\n") == found("a", value) + "END\r\n"));
}

TEST_CASE("quit, an endless line, HTTP and the binary protocol end the connection, and what follows does not run") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  const std::vector<std::pair<std::string, std::string>> endings = {
      {storing("set", "a", "kept") + "quit\r\n", "STORED\r\n"},
      {std::string(5000, 'x') + "\r\n", "CLIENT_ERROR line too long\r\n"},
      {"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n", ""},
      {"\x80\x0b" + std::string(22, '\0') + '\n', "CLIENT_ERROR the binary protocol is not supported\r\n"}};
  for (const auto& [request, reply] : endings) {
    Client client(server.port());
    client.send(request + "flush_all\r\n");
    CHECK(client.rest() == reply);
  }
  CHECK(Client(server.port()).ask("get a\r\n") == found("a", "kept") + "END\r\n");
}

TEST_CASE("mangled requests leave the server serving") {
  const Scratch scratch;
  const Server server(scratch.path("pool"), {"--max-value-size", "1K"});
  const auto [requests, replies] = whole_dialogue();
  Random random;
  for (int round = 0; round < 200; ++round) {
    std::string mangled = requests.substr(0, random.between(1, requests.size()));
    for (int edit = 0; edit < 20; ++edit) {
      const std::string other = requests.substr(random.below(600), random.below(12));
      mangled.replace(random.below(mangled.size() + 1), random.below(4), random.one_in(2) ? other : random.bytes(1));
    }
    Client client(server.port());
    client.send(mangled);
    client.finish_sending();
    const std::string answer = client.rest();
    REQUIRE((answer.empty() || answer.ends_with("\r\n")));
  }
  CHECK(Client(server.port()).ask(requests) == replies);
}

TEST_CASE("items expire at their time, across a restart, and are reclaimed without being asked for") {
  const Scratch scratch;
  const std::string soon = "0 2";
  const std::string date = "0 " + std::to_string(std::time(nullptr) + 2);
  std::string requests = storing("set", "relative", "x", soon) + storing("set", "dated", "x", date) +
                         storing("set", "shortened", "x", "0 1000") + "touch shortened 2\r\n" +
                         storing("set", "appended", "x", soon) + storing("append", "appended", "x") +
                         storing("set", "month", "x", "0 2592000") + storing("set", "in-1970", "x", "0 2592001");
  for (int i = 0; i < 1000; ++i) requests += storing("set", "bulk" + std::to_string(i), "x", soon);
  // Each of these loses its early expiry in another way.
  requests += storing("set", "touched", "x", "0 3") + "touch touched 0\r\n" + storing("set", "gat", "x", "0 3") +
              "gat 1000 gat\r\n" + storing("set", "reset", "x", "0 3") + storing("set", "reset", "x") +
              storing("set", "added", "x", "0 3") + "delete added\r\n" + storing("add", "added", "x");
  {
    const Server first(scratch.path("pool"));
    Client client(first.port());
    CHECK(client.ask(requests + "get in-1970 month\r\n").ends_with("STORED\r\n" + found("month", "x") + "END\r\n"));
    client.ask(storing("set", "last", "x", "0 3"));
  }
  const Server server(scratch.path("pool"));
  Client client(server.port());
  wait_until("the expired items are reclaimed", [&] { return client.stat("curr_items") <= 5; });
  CHECK(client.ask("get relative dated shortened appended bulk7 last month touched gat reset added\r\n") ==
        found("month", "x") + found("touched", "x") + found("gat", "x") + found("reset", "x") + found("added", "x") +
            "END\r\n");
}

TEST_CASE("an item is gone for every command from the second of its expiry") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  const std::time_t expiry = std::time(nullptr) + 1;
  for (const char* key : {"a", "b"}) client.ask(storing("set", key, "1", "0 " + std::to_string(expiry)));
  wait_until("the second has passed", [&] { return std::time(nullptr) >= expiry; });
  CHECK(client.ask("get a\r\n") == "END\r\n");
  CHECK(client.ask("incr a 1\r\ntouch a 0\r\nget a\r\n" + storing("replace", "a", "x") + "delete a\r\n" +
                   storing("add", "b", "x")) ==
        "NOT_FOUND\r\nNOT_FOUND\r\nEND\r\nNOT_STORED\r\nNOT_FOUND\r\nSTORED\r\n");
}

TEST_CASE("a delayed flush_all survives a restart, and takes all that was stored before its time") {
  const Scratch scratch;
  {
    const Server first(scratch.path("pool"));
    CHECK(Client(first.port())
              .ask(storing("set", "a", "x") + "flush_all 2\r\n" + storing("set", "b", "x") + "get a\r\n") ==
          "STORED\r\nOK\r\nSTORED\r\n" + found("a", "x") + "END\r\n");
  }
  const Server server(scratch.path("pool"));
  Client client(server.port());
  wait_until("the flush is due", [&] { return client.ask("get a b\r\n") == "END\r\n"; });
  CHECK(client.ask(storing("set", "c", "x")) == "STORED\r\n");
  CHECK(client.ask("get a b c\r\n") == found("c", "x") + "END\r\n");
  CHECK(client.stat("curr_items") == 1);
}

TEST_CASE("stats counts the commands before it, and can be reset") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  const std::string replies = client.ask(storing("set", "a", "1") + "get a b c\r\nincr a 1\r\nstats\r\n");
  for (const char* line : {"cmd_set 1", "cmd_get 3", "get_hits 1", "get_misses 2", "incr_hits 1", "curr_items 1"}) {
    CHECK_MESSAGE(replies.find("STAT " + std::string(line) + "\r\n") != std::string::npos, line);
  }
  CHECK(client.ask("stats reset\r\n") == "RESET\r\n");
  CHECK(client.stat("cmd_get") == 0);
}

}  // namespace
}  // namespace memcached::test
