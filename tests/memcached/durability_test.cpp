// What is acknowledged is kept: through kills, a full pool, a failed write and damage.

#include <doctest/doctest.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <deque>
#include <optional>
#include <string>

#include "harness.hpp"

import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Backing;
using modstore::test::Random;
using modstore::test::Scratch;

const std::string no_room = "SERVER_ERROR out of memory storing object\r\n";

/// A client that pipelines writes to keys of its own, and knows what each prefix of them leaves behind.
class Writer {
 public:
  explicit Writer(std::uint64_t number) : name_(std::to_string(number) + ':'), random_(number) {}

  /// Checks that the server has every acknowledged write, and of the others only a prefix.
  void reconnect(std::uint16_t port) {
    client_.emplace(port);
    std::string request = "get";
    for (std::size_t slot = 0; slot < acknowledged_.size(); ++slot) request += ' ' + key(slot);
    const std::string stored = client_->ask(request + "\r\n");
    for (; stored != describe(acknowledged_); pending_.pop_front()) {
      REQUIRE_MESSAGE(!pending_.empty(), "an acknowledged write is lost, or writes are out of order, for client ",
                      name_);
      acknowledged_ = pending_.front().after;
    }
    pending_.clear();
  }

  void send_some() {
    std::string requests;
    for (const std::uint64_t depth = random_.between(1, 6); pending_.size() < depth;) requests += plan_write();
    client_->send(requests);
  }

  [[nodiscard]] int socket() const { return client_->socket(); }

  /// Waits for replies and returns how many came; nothing once the connection has ended.
  std::optional<std::size_t> take_replies() {
    if (!client_->receive()) return std::nullopt;
    std::size_t count = 0;
    for (; client_->has_line(); pending_.pop_front(), ++count) {
      REQUIRE(!pending_.empty());
      REQUIRE(client_->line() == pending_.front().reply);
      acknowledged_ = std::move(pending_.front().after);
    }
    return count;
  }

 private:
  /// Empty for an absent item. The first is a counter.
  using Items = std::array<std::string, 5>;

  struct Write {
    std::string reply;
    Items after;
  };

  [[nodiscard]] std::string key(std::size_t slot) const { return name_ + std::to_string(slot); }

  [[nodiscard]] std::string describe(const Items& items) const {
    std::string reply;
    for (std::size_t slot = 0; slot < items.size(); ++slot)
      reply += items[slot].empty() ? "" : found(key(slot), items[slot]);
    return reply + "END\r\n";
  }

  std::string plan_write() {
    Write& write = pending_.emplace_back(Write{"STORED", pending_.empty() ? acknowledged_ : pending_.back().after});
    const std::size_t slot = random_.below(write.after.size());
    std::string& item = write.after[slot];
    const bool meta = random_.one_in(2);
    if (slot == 0) {
      if (item.empty()) return storing("add", key(slot), item = "0");
      item = std::to_string(std::stoull(item) + 1);
      write.reply = meta ? "HD" : item;
      return meta ? "ma " + key(slot) + "\r\n" : "incr " + key(slot) + " 1\r\n";
    }
    if (meta) write.reply = "HD";
    const std::string value = random_.bytes(random_.between(8, 600));
    const auto meta_set = [&](const std::string& flag) {
      return "ms " + key(slot) + ' ' + std::to_string(value.size()) + ' ' + flag + "\r\n" + value + "\r\n";
    };
    if (item.empty() || random_.one_in(2)) {
      item = value;
      const std::string expiry = random_.one_in(4) ? "9999" : "0";
      return meta ? meta_set('T' + expiry) : storing("set", key(slot), value, "0 " + expiry);
    }
    if (random_.one_in(2)) {
      item += value;
      return meta ? meta_set("MA") : storing("append", key(slot), value);
    }
    item.clear();
    if (!meta) write.reply = "DELETED";
    return (meta ? "md " : "delete ") + key(slot) + "\r\n";
  }

  std::string name_;
  Random random_;
  std::optional<Client> client_;
  Items acknowledged_;
  std::deque<Write> pending_;
};

/// Keeps every writer busy until `wanted` writes have been acknowledged.
void apply_load(std::deque<Writer>& writers, std::size_t wanted) {
  std::vector<pollfd> sockets;
  for (Writer& writer : writers) {
    writer.send_some();
    sockets.push_back({.fd = writer.socket(), .events = POLLIN});
  }
  for (std::size_t acknowledged = 0; acknowledged < wanted;) {
    REQUIRE(::poll(sockets.data(), sockets.size(), 60'000) > 0);
    for (std::size_t i = 0; i < sockets.size() && acknowledged < wanted; ++i) {
      if (sockets[i].revents == 0) continue;
      acknowledged += writers[i].take_replies().value();
      writers[i].send_some();
    }
  }
}

std::uint64_t new_cas_value(std::uint16_t port) {
  const std::string reply = Client(port).ask(storing("set", "probe", "x") + "gets probe\r\ndelete probe\r\n");
  return std::stoull(reply.substr(reply.rfind(' ') + 1));
}

/// Ends a server under load from 64 connections with `signal`, `times` over.
void interrupt_under_load(int signal, int times) {
  const Scratch scratch(Backing::disk);
  std::deque<Writer> writers;
  for (std::uint64_t number = 1; number <= 64; ++number) writers.emplace_back(number);
  Random random;
  std::uint64_t last_cas = 0;
  for (int life = 0; life <= times; ++life) {
    CAPTURE(life);
    Server server(scratch.path("pool"), {}, life % 3 == 2 ? Events::epoll : Events::preferred);
    for (Writer& writer : writers) writer.reconnect(server.port());
    REQUIRE(new_cas_value(server.port()) > last_cas);
    if (life == times) break;

    apply_load(writers, random.between(100, 1000));
    last_cas = new_cas_value(server.port());
    apply_load(writers, random.between(1, 500));
    ::usleep(static_cast<useconds_t>(random.below(1000)));
    REQUIRE(server.finish(signal) == (signal == SIGKILL ? 128 + SIGKILL : 0));
    for (Writer& writer : writers) {
      while (writer.take_replies()) continue;
    }
  }
}

TEST_CASE("killed 50 times under load, the server has every acknowledged write and repeats no CAS value") {
  interrupt_under_load(SIGKILL, 50);
}

TEST_CASE("SIGTERM and SIGINT under load end the server with status 0 and lose nothing") {
  interrupt_under_load(SIGTERM, 3);
  interrupt_under_load(SIGINT, 1);
}

TEST_CASE("writes share commits, from one connection or from many") {
  const Scratch scratch(Backing::disk);
  Server server(scratch.path("pool"));
  Client client(server.port());
  std::uint64_t before = client.stat("pool_commits");
  CHECK(client.ask(repeated(storing("set", "a", "x"), 1000)) == repeated("STORED\r\n", 1000));
  CHECK(client.stat("pool_commits") - before < 20);

  std::deque<Client> crowd;
  for (int i = 0; i < 64; ++i) crowd.emplace_back(server.port()).ask("");
  before = client.stat("pool_commits");
  ::kill(server.id(), SIGSTOP);  // So that all requests are waiting when the server looks.
  for (const Client& one : crowd) one.send(storing("set", "a", "y"));
  ::kill(server.id(), SIGCONT);
  for (Client& one : crowd) CHECK(one.line() == "STORED");
  CHECK(client.stat("pool_commits") - before < 16);
}

/// Stores `value` under "0", "1" and so on until the pool refuses, and returns how many it took.
int fill(Client& client, const std::string& value, const std::string& attributes = "0 0") {
  for (int count = 0;; ++count) {
    const std::string reply = client.ask(storing("set", std::to_string(count), value, attributes));
    if (reply == "STORED\r\n") continue;
    REQUIRE(reply == no_room);
    return count;
  }
}

TEST_CASE("a full pool refuses what does not fit, evicts nothing, and takes deletes that shared a commit with it") {
  const Scratch scratch;
  const Strings options = {"--max-size", "1M"};
  const std::string value = Random().bytes(2000);
  const std::string hopeless = storing("set", "large", std::string(1 << 20, 'x'));
  const std::string unfit = storing("append", "large", "x");  // Short, but the whole item is written anew.
  std::optional<Server> server(std::in_place, scratch.path("pool"), options);
  std::optional<Client> client(std::in_place, server->port());
  CHECK(client->ask(storing("set", "0", "1") + hopeless + "incr 0 1\r\n") == "STORED\r\n" + no_room + "2\r\n");
  CHECK(client->ask(storing("set", "large", std::string(200'000, 'x'))) == "STORED\r\n");
  const int count = fill(*client, value);
  REQUIRE(count > 200);
  CHECK(server->output().find("max_size") != std::string::npos);

  server.emplace(scratch.path("pool"), options);
  client.emplace(server->port());
  for (int i = 0; i < count; ++i) {
    REQUIRE((client->ask("get " + std::to_string(i) + "\r\n") == found(std::to_string(i), value) + "END\r\n"));
  }
  CHECK((client->ask("delete 1\r\n" + unfit + "delete 2\r\nget 0 1\r\n") ==
         "DELETED\r\n" + no_room + "DELETED\r\n" + found("0", value) + "END\r\n"));

  Client rival(server->port());
  rival.ask("");
  ::kill(server->id(), SIGSTOP);  // So that the two clients' requests meet in one commit, and again when retried.
  rival.send(repeated(unfit, 20));
  for (int i = 3; i < 13; ++i) client->send("delete " + std::to_string(i) + "\r\n");
  ::kill(server->id(), SIGCONT);
  CHECK(client->ask("") == repeated("DELETED\r\n", 10));
  CHECK(rival.ask("") == repeated(no_room, 20));

  for (int i = 13; i < count; ++i) REQUIRE(client->ask("delete " + std::to_string(i) + "\r\n") == "DELETED\r\n");
  CHECK(fill(*client, value) > count * 3 / 4);
  CHECK(client->ask("flush_all\r\n") == "OK\r\n");
  CHECK(fill(*client, value) > count * 3 / 4);
}

TEST_CASE("a pool that is full of expired items empties itself") {
  const Scratch scratch;
  const Server server(scratch.path("pool"), {"--max-size", "256K"});
  Client client(server.port());
  const int count = fill(client, std::string(100, 'x'), "0 3");
  wait_until("the pool is empty", [&] { return client.stat("curr_items") == 0; });
  CHECK(client.stat("reclaimed") == count);
  CHECK(client.ask(storing("set", "a", std::string(50'000, 'x'))) == "STORED\r\n");
}

TEST_CASE("while writes fail nothing is acknowledged, and reads go on") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  Client client(server.port());
  CHECK(client.ask(storing("set", "a", "old")) == "STORED\r\n");
  rlimit limit{.rlim_cur = 2048, .rlim_max = RLIM_INFINITY};  // Every write past this byte of a file now fails.
  REQUIRE(::prlimit(server.id(), RLIMIT_FSIZE, &limit, nullptr) == 0);

  const std::string refused = "SERVER_ERROR out of memory storing object\r\n";
  CHECK(client.ask(storing("set", "a", "new") + "get a\r\ndelete a\r\n") ==
        refused + found("a", "old") + "END\r\n" + refused);
  CHECK(server.output().find(scratch.path("pool")) != std::string::npos);

  limit.rlim_cur = RLIM_INFINITY;
  REQUIRE(::prlimit(server.id(), RLIMIT_FSIZE, &limit, nullptr) == 0);
  CHECK(client.ask(storing("set", "a", "new")) == "STORED\r\n");
}

TEST_CASE("a damaged item is an error that ends its own reply and no other") {
  const Scratch scratch;
  const std::string pool = scratch.path("pool");
  const std::string value = Random().bytes(50'000);
  {
    Server first(pool);
    Client(first.port()).ask(storing("set", "bad", value) + storing("set", "good", "x"));
    REQUIRE(first.finish(SIGTERM) == 0);
  }
  const std::size_t offset = read_file(pool).find(value.substr(25'000, 32));
  const int file = ::open(pool.c_str(), O_WRONLY);
  REQUIRE(::pwrite(file, "damage", 6, static_cast<off_t>(offset)) == 6);
  ::close(file);

  const Server server(pool);
  const std::string good = found("good", "x");
  CHECK(Client(server.port()).ask("get good bad" + repeated(" good", 2000) + "\r\nget good\r\n") ==
        good + "SERVER_ERROR the pool is damaged\r\n" + good + "END\r\n");
}

}  // namespace
}  // namespace memcached::test
