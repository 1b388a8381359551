// Other processes write the server's pool while it runs.

#include <doctest/doctest.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <set>
#include <string>
#include <utility>

#include "harness.hpp"

import modstore;
import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Random;
using modstore::test::Scratch;

const std::string cli = MODSTORE_BIN_DIR "/modstore";

modstore::Engine join(const std::string& pool) {
  return modstore::Engine::open(pool, {.sharing = modstore::Sharing::shared});
}

std::uint64_t new_cas(Client& client) {
  const std::string reply = client.ask("ms probe 1 c\r\nx\r\n");
  REQUIRE_MESSAGE(reply.starts_with("HD c"), reply);
  return std::stoull(reply.substr(4));
}

TEST_CASE("put, snapshot and shrink work beside a running server" * doctest::skip(::access(cli.c_str(), X_OK) != 0)) {
  const Scratch scratch;
  const std::string pool = scratch.path("pool");
  const auto command = [](Strings arguments) {
    arguments.insert(arguments.begin(), cli);
    Process process(arguments);
    const int status = process.finish();
    REQUIRE_MESSAGE(status == 0, process.output());
  };
  Server server(pool);
  Client client(server.port());
  client.ask(storing("set", "a", "old"));
  command({"put", pool, "prices", "tea", "3"});
  command({"snapshot", pool, "create", "monday"});
  client.ask(storing("set", "a", "new"));
  for (int i = 0; i < 8; ++i) client.ask(storing("set", std::to_string(i), std::string(1'000'000, 'x')));
  const std::uint64_t grown = client.stat("pool_size");
  command({"snapshot", pool, "restore", "monday"});
  CHECK(client.ask("get a 0\r\n") == found("a", "old") + "END\r\n");
  wait_until("the pool has shrunk", [&] {
    command({"shrink", pool});
    return read_file(pool).size() < grown / 2;
  });
  CHECK(client.ask(storing("append", "a", "er") + "get a\r\n") == "STORED\r\n" + found("a", "older") + "END\r\n");
  CHECK(server.finish(SIGTERM) == 0);
  command({"get", pool, "prices", "tea"});
  command({"fsck", pool});
}

TEST_CASE("two servers on one pool see each other's writes, and their CAS values only rise") {
  const Scratch scratch;
  const Server first(scratch.path("pool"));
  const Server second(scratch.path("pool"));
  Client one(first.port());
  Client other(second.port());
  one.ask(storing("set", "n", "0"));
  Random random;
  std::uint64_t last = 0;
  for (int count = 1; count <= 200; ++count) {
    Client& client = random.one_in(2) ? one : other;
    REQUIRE(client.ask("incr n 1\r\n") == std::to_string(count) + "\r\n");
    const std::uint64_t cas = new_cas(client);
    REQUIRE(cas > last);
    last = cas;
  }
}

TEST_CASE("a restore brings back no CAS value of a running server, nor gives two servers one block") {
  const Scratch scratch;
  const Server first(scratch.path("pool"));
  const Server second(scratch.path("pool"));
  Client one(first.port());
  Client other(second.port());
  modstore::Engine engine = join(scratch.path("pool"));
  engine.create_snapshot("empty");
  const std::uint64_t before = new_cas(one);
  engine.restore_snapshot("empty");
  CHECK(new_cas(one) > before);

  engine.restore_snapshot("empty");
  std::set<std::uint64_t> values;
  for (int i = 0; i < 5; ++i) values.insert(new_cas(other));
  for (int i = 0; i < 5; ++i) values.insert(new_cas(one));
  CHECK(values.size() == 10);
}

TEST_CASE("a delayed flush_all holds for a server that did not receive it") {
  const Scratch scratch;
  const Server first(scratch.path("pool"));
  const Server second(scratch.path("pool"));
  Client client(second.port());
  CHECK(client.ask(storing("set", "a", "x")) == "STORED\r\n");
  CHECK(client.ask("get a\r\n") == found("a", "x") + "END\r\n");
  CHECK(Client(first.port()).ask("flush_all 2\r\n") == "OK\r\n");
  ::kill(first.id(), SIGKILL);
  wait_until("the flush is due", [&] { return client.ask("get a\r\n") == "END\r\n"; });
  CHECK(client.ask(storing("add", "a", "y") + "get a\r\n") == "STORED\r\n" + found("a", "y") + "END\r\n");
}

TEST_CASE("the server goes on after a restore of a snapshot from before its tables") {
  const Scratch scratch;
  modstore::Engine engine = join(scratch.path("pool"));
  engine.create_snapshot("bare");
  const Server server(scratch.path("pool"));
  Client client(server.port());
  CHECK(client.ask(storing("set", "a", "x")) == "STORED\r\n");
  engine.restore_snapshot("bare");
  CHECK(client.stat("curr_items") == 0);
  CHECK(client.ask("get a\r\n") == "END\r\n");
  engine.restore_snapshot("bare");
  CHECK(client.ask(storing("set", "a", "y", "0 999") + "get a\r\n") == "STORED\r\n" + found("a", "y") + "END\r\n");
}

TEST_CASE("an entry that a load has left in the index of expiries does not erase a live item") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  client.ask(storing("set", "a", "x"));
  modstore::Engine engine = join(scratch.path("pool"));
  const auto expiries = engine.ordered_map<std::pair<std::int64_t, std::string>, bool>("memcached.expiries");
  expiries.insert({1, "a"}, true);
  wait_until("the entry has gone", [&] { return expiries.empty(); });
  CHECK(client.ask("get a\r\n") == found("a", "x") + "END\r\n");
}

TEST_CASE("while another process keeps the turn, writes time out and reads go on") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  client.ask(storing("set", "a", "old"));
  modstore::Engine engine = join(scratch.path("pool"));
  modstore::Transaction open = engine.begin().wait();
  client.send(repeated(storing("set", "a", "new"), 20));
  CHECK(Client(server.port()).ask("get a\r\n") == found("a", "old") + "END\r\n");
  CHECK(client.ask("get a\r\n") == repeated("SERVER_ERROR timed out waiting for another writer of the pool\r\n", 20) +
                                       found("a", "old") + "END\r\n");
  CHECK(server.output().find("process " + std::to_string(::getpid())) != std::string::npos);
  open.abort();
  CHECK(client.ask(storing("set", "a", "new")) == "STORED\r\n");
}

TEST_CASE("stats reports the pool's space, its oldest pinned version and the time of commits") {
  const Scratch scratch;
  const Server server(scratch.path("pool"), {"--sharing", "exclusive"});
  Client client(server.port());
  const modstore::Snapshot held = modstore::Engine::open(scratch.path("pool"), {.read_only = true}).snapshot();
  client.ask(storing("set", "a", std::string(50'000, 'x')));
  CHECK(client.stat("pool_live_bytes") > 50'000);
  CHECK(client.stat("pool_live_bytes") + client.stat("pool_free_bytes") == client.stat("pool_size"));
  CHECK(client.stat("pool_oldest_pinned_version") == held.version());
  CHECK(client.stat("pool_version") > held.version());
  CHECK(client.stat("pool_commit_median_ns") > 0);
  CHECK(client.stat("pool_commit_p99_ns") <= client.stat("pool_commit_longest_ns"));
}

}  // namespace
}  // namespace memcached::test
