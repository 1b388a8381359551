// What the meta commands do that a comparison with memcached cannot show.

#include <doctest/doctest.h>

#include <csignal>
#include <ctime>
#include <deque>
#include <optional>
#include <string>

#include "harness.hpp"
#include "items.hpp"

import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Backing;
using modstore::test::Scratch;

TEST_CASE("an item as the first release stored it is neither stale nor claimed, and is stored the same today") {
  const std::string stored(
      "\x01\x02\x03\x04\x05\x06\x07\x00"
      "\x09\0\0\0\0\0\0\0"
      "\xff\xff\xff\xff"
      "tea",
      23);
  CHECK(Item::decode(stored).header == Header{.cas = 0x07060504030201, .expires = 9, .flags = 0xffffffff});
  std::string again;
  Item{{.cas = 0x07060504030201, .expires = 9, .flags = 0xffffffff}, "tea"}.encode(again);
  CHECK(again == stored);
}

TEST_CASE("what a meta reply told of survives a kill, stale marks and claims included") {
  const Scratch scratch(Backing::disk);
  std::optional<Server> server(std::in_place, scratch.path("pool"));
  const auto ask_and_kill = [&](const std::string& requests) {
    const std::string replies = Client(server->port()).ask(requests);
    REQUIRE(server->finish(SIGKILL) == 128 + SIGKILL);
    server.emplace(scratch.path("pool"));
    return replies;
  };
  CHECK(ask_and_kill("ms a 1 q F7\r\nx\r\nma n N0 J5 q\r\nmn\r\n") == "MN\r\n");
  CHECK(ask_and_kill("md a I\r\nma n v\r\n") == "HD\r\nVA 1\r\n6\r\n");
  CHECK(ask_and_kill("mg n v\r\nmg a f v\r\n") == "VA 1\r\n6\r\nVA 1 f7 X W\r\nx\r\n");
  CHECK(ask_and_kill("mg b N0\r\nmg a\r\n") == "HD W\r\nHD Z X\r\n");
  CHECK(ask_and_kill("mg b\r\nmd a\r\nms b 1\r\ny\r\n") == "HD Z\r\nHD\r\nHD\r\n");
  CHECK(ask_and_kill("mg a\r\nmg b v\r\n") == "EN\r\nVA 1\r\ny\r\n");
}

TEST_CASE("of the clients that find an item missing or stale together, one wins") {
  const Scratch scratch(Backing::disk);
  const Server server(scratch.path("pool"));
  std::deque<Client> crowd;
  for (int i = 0; i < 32; ++i) crowd.emplace_back(server.port()).ask("");
  for (const char* request : {"mg a N1000\r\n", "mg a\r\n"}) {
    ::kill(server.id(), SIGSTOP);  // So that all requests are waiting when the server looks.
    for (const Client& one : crowd) one.send(request);
    ::kill(server.id(), SIGCONT);
    int winners = 0;
    for (Client& one : crowd) winners += one.line().ends_with(" W") ? 1 : 0;
    CHECK(winners == 1);
    CHECK(crowd[0].ask("md a I\r\n") == "HD\r\n");
  }
}

TEST_CASE("an mg that changes nothing takes no transaction, and each is counted once") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  CHECK(client.ask("mg a\r\nmg a N5000\r\n") == "EN\r\nHD W\r\n");
  CHECK(client.ask("ms a 1 T5000\r\nx\r\n") == "HD\r\n");
  const std::uint64_t before = client.stat("pool_transactions");
  CHECK(client.ask("mg a N9 R9 h l\r\nmg b q\r\nme b\r\n") == "HD h0 l0\r\nEN\r\n");
  CHECK(client.stat("pool_transactions") == before);
  CHECK(client.stat("get_hits") == 1);
  CHECK(client.stat("get_misses") == 3);
}

TEST_CASE("an item made in the place of an expired one does not inherit its expiry") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  const std::time_t expiry = std::time(nullptr) + 2;
  for (const std::string key : {"a", "n", "witness"})
    client.ask("ms " + key + " 1 T" + std::to_string(expiry) + "\r\n7\r\n");
  wait_until("the second has passed", [&] { return std::time(nullptr) >= expiry; });
  CHECK(client.ask("mg a N0 s\r\nma n N0 v\r\n") == "HD s0 W\r\nVA 1\r\n0\r\n");
  wait_until("the expired items are reclaimed", [&] { return client.stat("curr_items") <= 2; });
  CHECK(client.ask("mg a t\r\nmg n t\r\n") == "HD t-1 Z\r\nHD t-1\r\n");
}

TEST_CASE("ma keeps a new expiry when its number grows longer") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  CHECK(Client(server.port()).ask("ma n N5000 J9\r\nma n T0\r\nmg n t v\r\n") == "HD\r\nHD\r\nVA 2 t-1\r\n10\r\n");
}

TEST_CASE("me describes an item, and no reply holds a binary key decoded") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  CHECK(Client(server.port()).ask("mg DQo= b k N0\r\nme DQo= b\r\n") ==
        "HD kDQo= b W\r\nME DQo= exp=-1 la=0 cas=1 fetch=no cls=1 size=22\r\n");
}

TEST_CASE("a full pool refuses a quiet ms aloud, and still serves mg and md") {
  const Scratch scratch;
  const Server server(scratch.path("pool"), {"--max-size", "256K"});
  CHECK(Client(server.port())
            .ask("ms a 1\r\nx\r\nms a 500000 q\r\n" + std::string(500'000, 'y') + "\r\nmg a v\r\nmd a\r\n") ==
        "HD\r\nSERVER_ERROR out of memory storing object\r\nVA 1\r\nx\r\nHD\r\n");
}

}  // namespace
}  // namespace memcached::test
