// The server beside libmemcached's conformance test, and beside memcached itself.

#include <doctest/doctest.h>

#include <ctime>
#include <map>
#include <string>

#include "harness.hpp"

import modstore.test.scratch;

namespace memcached::test {
namespace {

using modstore::test::Random;
using modstore::test::Scratch;

TEST_CASE("memccapable passes every test of the text protocol") {
  for (const Events events : {Events::preferred, Events::epoll}) {
    const Scratch scratch;
    const Server server(scratch.path("pool"), {}, events);
    Process capable({"memccapable", "-a", "-t", "60", "-h", "127.0.0.1", "-p", std::to_string(server.port())});
    const int status = capable.finish();
    INFO(capable.output());
    CHECK(status == 0);
    CHECK(capable.output().find("All tests passed") != std::string::npos);
  }
}

/// One of the two servers. Each numbers its CAS values in its own way, so replies are compared with each value
/// replaced by its rank in order of first appearance.
class Side {
 public:
  explicit Side(std::uint16_t port) : client_(port) {}

  /// An `@KEY@` in `requests` stands for the CAS value that this server last gave for KEY.
  std::string ask(std::string requests) {
    for (std::size_t at = 0; (at = requests.find('@', at)) != std::string::npos;) {
      const std::size_t length = requests.find('@', at + 1) - at;
      requests.replace(at, length + 1, last_cas_.try_emplace(requests.substr(at + 1, length - 1), "0").first->second);
    }
    client_.send(requests + "version\r\n");
    std::string replies;
    for (std::string line; !(line = client_.line()).starts_with("VERSION ");) {
      replies += (line.starts_with("VALUE ") ? describe_item(line) : line) + '\n';
    }
    return replies;
  }

 private:
  std::string describe_item(const std::string& line) {
    Strings words(1);
    for (const char letter : line) letter == ' ' ? void(words.emplace_back()) : words.back().push_back(letter);
    const std::string& key = words.at(1);
    std::string data = client_.bytes(std::stoul(words.at(3)));
    REQUIRE(client_.bytes(2) == "\r\n");
    if (key.starts_with("counter")) data.erase(data.find_last_not_of(' ') + 1);  // memcached pads one that shrinks.
    std::string description = "VALUE " + key + " flags " + words[2] + " data " + data;
    if (words.size() == 4) return description;
    last_cas_[key] = words[4];
    return description + " cas " + std::to_string(ranks_.try_emplace(words[4], ranks_.size()).first->second);
  }

  Client client_;
  std::map<std::string, std::string> last_cas_;
  std::map<std::string, std::size_t> ranks_;
};

/// Random commands on a few keys, which stay clear of the differences that docs/memcached.md lists.
class Commands {
 public:
  std::string next() {
    switch (random_.below(16)) {
      case 0:
      case 1:
      case 2:
        return store(pick({"set", "add", "replace"}), any_key());
      case 3:
        return store(pick({"append", "prepend"}), text_key());
      case 4:
      case 5:
        return store("cas", any_key());
      case 6:
      case 7:
      case 8:
        return pick({"get", "gets", "gets"}) + some_keys();
      case 9:
        return pick({"gat ", "gats "}) + expiry() + some_keys();
      case 10:
        return "touch " + any_key() + ' ' + expiry() + ending();
      case 11:
        return "delete " + any_key() + pick({"", "", " 0"}) + ending();
      case 12:
        return pick({"incr ", "decr "}) + counter_key() + ' ' + number() + ending();
      case 13:
        return "incr " + text_key() + " 7" + ending();
      case 14:
        return random_.one_in(10) ? pick({"flush_all", "flush_all 0", "flush_all -1"}) + ending()
                                  : "verbosity 0" + ending();
      default:
        return malformed() + ending();
    }
  }

 private:
  std::string pick(const Strings& choices) { return choices[random_.below(choices.size())]; }
  std::string ending() { return pick({"\r\n", "\r\n", "\r\n", "\n", "  \r\n", " noreply\r\n"}); }
  std::string text_key() { return pick({"a", "b", "caf\xc3\xa9", "get", std::string(250, 'k')}); }
  std::string counter_key() { return pick({"counter1", "counter2"}); }
  std::string any_key() { return random_.one_in(3) ? counter_key() : text_key(); }
  std::string number() { return std::to_string(random_() >> random_.below(64)); }

  std::string some_keys() {
    std::string keys;
    for (std::uint64_t count = random_.between(1, 4); count > 0; --count) keys += ' ' + any_key();
    return keys + "\r\n";
  }

  /// Far in the future or in the past, so that no reply depends on timing.
  std::string expiry() {
    return pick({"0", "0", "0", "0", "5000", "2592000", std::to_string(std::time(nullptr) + 5000), "2592001", "-1"});
  }

  std::string text() {
    if (random_.one_in(3)) return pick({"", "9", "41", "-3", "x\r\nEND\r\n"});
    std::string letters = random_.bytes(random_.one_in(20) ? 20'000 : random_.between(1, 40));
    for (char& letter : letters) letter = static_cast<char>('a' + (letter & 15));
    return letters;
  }

  std::string store(const std::string& command, const std::string& key) {
    const std::string value = key.starts_with("counter") ? pick({"", "", "+", " ", "00"}) + number() : text();
    return command + ' ' + key + ' ' + std::to_string(random_() >> 32) + ' ' + expiry() + ' ' +
           std::to_string(value.size()) + (command == "cas" ? " @" + key + '@' : "") + ending() + value + "\r\n";
  }

  std::string malformed() {
    const std::string long_key(251, 'k');
    return pick({"",
                 "nonsense",
                 "GET a",
                 "gat",
                 "gat 0",
                 "gat x a",
                 "set a 0 0",
                 "set a 0 0 -1",
                 "set a 0 0 x",
                 "set a 0 0 1\r\nxyz",
                 "delete",
                 "delete a 1",
                 "delete a b c d",
                 "delete " + long_key,
                 "incr a",
                 "incr a x",
                 "decr a -1",
                 "incr a 18446744073709551616",
                 "incr " + long_key + " 1",
                 "touch a",
                 "touch a x",
                 "touch " + long_key + " 1",
                 "flush_all x",
                 "flush_all 0 0 0",
                 "verbosity",
                 "verbosity x",
                 "stats nonsense"});
  }

  Random random_;
};

TEST_CASE("random commands get the same replies as from memcached") {
  const Scratch scratch;
  const Server server(scratch.path("pool"));
  // With a port of -1, memcached picks a free one and writes it to this file. It ignores -u unless root runs it.
  const std::string port_file = scratch.path("port");
  Process reference({"memcached", "-l", "127.0.0.1", "-p", "-1", "-U", "0", "-t", "1", "-u", "root"},
                    {"MEMCACHED_PORT_FILENAME=" + port_file});
  wait_until("memcached listens", [&] { return reference.has_ended() || !read_file(port_file).empty(); });
  REQUIRE_MESSAGE(!reference.has_ended(), reference.output());
  const std::string listing = read_file(port_file);

  Side ours(server.port());
  Side theirs(static_cast<std::uint16_t>(std::stoul(listing.substr(listing.find(':') + 1))));
  Commands commands;
  Random random(1);
  std::map<std::string, int> outcomes;
  for (int round = 0; round < 5000; ++round) {
    std::string requests;
    for (std::uint64_t count = random.between(1, 8); count > 0; --count) requests += commands.next();
    CAPTURE(round);
    CAPTURE(requests);
    const std::string replies = ours.ask(requests);
    REQUIRE(replies == theirs.ask(requests));
    ++outcomes[replies.substr(0, replies.find_first_of(" \n"))];
  }
  for (const char* outcome : {"STORED", "NOT_STORED", "EXISTS", "NOT_FOUND", "DELETED", "TOUCHED", "VALUE", "END", "OK",
                              "0", "ERROR", "CLIENT_ERROR"}) {
    CHECK_MESSAGE(outcomes[outcome] > 0, outcome);
  }
}

}  // namespace
}  // namespace memcached::test
