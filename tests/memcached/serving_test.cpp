// Clients that misbehave, limits on them, and the command line.

#include <doctest/doctest.h>
#include <sys/socket.h>

#include <csignal>
#include <deque>
#include <optional>
#include <string>

#include "harness.hpp"

import modstore;
import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Random;
using modstore::test::Scratch;

bool contains(const std::string& text, const std::string& part) { return text.find(part) != std::string::npos; }

TEST_CASE("clients that stall, stop reading or vanish hold up neither the others nor the server's end") {
  for (const Events events : {Events::preferred, Events::epoll}) {
    const Scratch scratch;
    Server server(scratch.path("pool"), {}, events);
    Client client(server.port());
    const std::string value = Random().bytes(100'000);
    client.ask(storing("set", "a", value));
    const std::string ten_gigabytes = "get" + repeated(" a", 100'000) + "\r\n";

    const Client stalled(server.port());
    stalled.send("set b 0 0 10\r\nabc");
    Client deaf(server.port());
    deaf.send(ten_gigabytes);
    CHECK(deaf.line() == "VALUE a 0 100000");
    for (const std::string& request : {ten_gigabytes, storing("set", "c", "x"), std::string("set d 0 0 10\r\nabc")}) {
      const Client vanishing(server.port());
      const linger reset{.l_onoff = 1, .l_linger = 0};
      ::setsockopt(vanishing.socket(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
      vanishing.send(request);
    }

    CHECK(client.ask(storing("set", "e", "x") + "get b d e\r\n") == "STORED\r\n" + found("e", "x") + "END\r\n");
    wait_until("the vanished clients are forgotten", [&] { return client.stat("curr_connections") == 3; });
    CHECK(client.stat("get_hits") < 2000);  // Replies are made only as fast as they are taken.

    CHECK(server.finish(SIGTERM) == 0);
    CHECK(client.rest().empty());
    CHECK(modstore::Engine::open(scratch.path("pool")).recovery_report().clean_shutdown);
  }
}

TEST_CASE("a client that has finished sending gets every reply, however many") {
  for (const Events events : {Events::preferred, Events::epoll}) {
    const Scratch scratch;
    const Server server(scratch.path("pool"), {}, events);
    Client client(server.port());
    const std::string value = Random().bytes(5000);
    client.send(storing("set", "a", value) + "get" + repeated(" a", 3000) + "\r\ndelete a\r\nget a");
    client.finish_sending();
    CHECK((client.rest() == "STORED\r\n" + repeated(found("a", value), 3000) + "END\r\nDELETED\r\n"));
  }
}

TEST_CASE("a client that goes on sending after the server has done with it still gets its last replies") {
  for (const Events events : {Events::preferred, Events::epoll}) {
    const Scratch scratch;
    const Server server(scratch.path("pool"), {}, events);
    Client client(server.port());
    Client watcher(server.port());
    const std::string value = Random().bytes(500'000);  // More than the client takes in before it reads.
    REQUIRE(watcher.ask(storing("set", "a", value)) == "STORED\r\n");
    client.send("get a\r\nquit\r\n");
    wait_until("the connection has ended", [&] { return watcher.stat("curr_connections") == 1; });
    client.send("get a\r\n");
    CHECK((client.rest() == found("a", value) + "END\r\n"));
  }
}

TEST_CASE("connections past the limit are told so, until one leaves") {
  const Scratch scratch;
  const Server server(scratch.path("pool"), {"--max-connections", "2"});
  Client first(server.port());
  std::optional<Client> second(std::in_place, server.port());
  CHECK(Client(server.port()).rest() == "ERROR Too many open connections\r\n");
  CHECK(first.stat("rejected_connections") == 1);
  second.reset();
  wait_until("the second client is forgotten", [&] { return first.stat("curr_connections") == 1; });
  CHECK(Client(server.port()).ask("get a\r\n") == "END\r\n");
}

TEST_CASE("increments from many connections at once are each counted once") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  client.ask(storing("set", "n", "0"));
  std::deque<Client> crowd;
  for (int i = 0; i < 500; ++i) crowd.emplace_back(server.port());
  for (const Client& one : crowd) one.send(repeated("incr n 1 noreply\r\n", 20));
  for (Client& one : crowd) CHECK(one.ask("").empty());
  CHECK(client.ask("get n\r\n") == found("n", "10000") + "END\r\n");
}

TEST_CASE("the server listens on 127.0.0.1, and warns when told otherwise") {
  const Scratch scratch;
  CHECK(Server(scratch.path("a"), {}, Events::epoll).output().starts_with("listening on 127.0.0.1:"));
  const std::string output = Server(scratch.path("b"), {"--listen", "127.0.0.2"}, Events::epoll).output();
  CHECK(contains(output, "warning: the protocol has no authentication"));
  CHECK(contains(output, "listening on 127.0.0.2:"));
  CHECK(output.ends_with("(epoll)\n"));
}

TEST_CASE("a killed server can be started again at once on the same port") {
  const Scratch scratch;
  Server first(scratch.path("pool"));
  Client client(first.port());
  client.ask(storing("set", "a", "x"));
  first.finish(SIGKILL);
  const Server second(scratch.path("pool"), {"--port", std::to_string(first.port())});
  CHECK(Client(first.port()).ask("get a\r\n") == found("a", "x") + "END\r\n");
}

TEST_CASE("a server that cannot start says why") {
  const Scratch scratch;
  const Server running(scratch.path("taken"), {"--sharing", "exclusive"});
  const std::string pool = scratch.path("pool");
  const auto refusal = [](int status, Strings arguments) {
    arguments.insert(arguments.begin(), {MODSTORE_BIN_DIR "/modstore-memcached", "--port", "0"});
    Process process(arguments);
    CHECK(process.finish() == status);
    return process.output();
  };
  CHECK(contains(refusal(2, {}), "path of one pool"));
  CHECK(contains(refusal(2, {pool, "--port", "65536"}), "--port takes a number from 0 to 65535"));
  CHECK(contains(refusal(2, {pool, "--max-size", "99999999999G"}), "--max-size takes a number"));
  CHECK(contains(refusal(2, {pool, "--max-value-size", "2Q"}), "--max-value-size takes a number"));
  CHECK(contains(refusal(2, {pool, "--listen", "nowhere"}), "--listen takes an IPv4 or IPv6 address"));
  CHECK(contains(refusal(2, {pool, "--medium"}), "--medium needs a value"));
  CHECK(contains(refusal(2, {pool, "--evict"}), "unknown option --evict"));
  CHECK(contains(refusal(1, {pool, "--port", std::to_string(running.port())}), "Address already in use"));
  CHECK(contains(refusal(1, {scratch.path("taken")}), scratch.path("taken")));
  CHECK(contains(refusal(1, {scratch.path("taken")}), "--sharing shared"));
  CHECK(contains(refusal(2, {pool, "--sharing", "some"}), "--sharing takes exclusive or shared"));
  CHECK(read_file(pool).empty());
}

}  // namespace
}  // namespace memcached::test
