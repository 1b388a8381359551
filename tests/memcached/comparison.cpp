#include "comparison.hpp"

#include <doctest/doctest.h>

#include <map>
#include <set>

import modstore.test.scratch;
import modstore.test.skip;

namespace memcached::test {
namespace {

Strings words_of(const std::string& line) {
  Strings words(1);
  for (const char letter : line) letter == ' ' ? void(words.emplace_back()) : words.back().push_back(letter);
  return words;
}

/// One of the two servers. Each numbers its CAS values in its own way, so replies are compared with each value
/// replaced by its rank in order of first appearance.
class Side {
 public:
  explicit Side(std::uint16_t port) : client_(port) {}

  std::string ask(std::string requests) {
    for (std::size_t at = 0; (at = requests.find('@', at)) != std::string::npos;) {
      const std::size_t length = requests.find('@', at + 1) - at;
      requests.replace(at, length + 1, last_cas_.try_emplace(requests.substr(at + 1, length - 1), "0").first->second);
    }
    client_.send(requests + "version\r\n");
    std::string replies;
    for (std::string line; !(line = client_.line()).starts_with("VERSION ");) replies += describe(line) + '\n';
    return replies;
  }

  [[nodiscard]] bool has_said(const std::string& word) const { return said_.contains(word); }

 private:
  std::string describe(const std::string& line) {
    const Strings words = words_of(line);
    said_.insert(words.begin(), words.end());
    if (words[0] == "VALUE") return describe_item(words);
    if (words[0] == "VA" || words[0] == "HD") return describe_meta(words);
    // All else that `me` tells is about each server's own way of keeping items.
    if (words[0] == "ME") return "ME " + words.at(1) + " cas " + rank(words.at(1), words.at(4).substr(4));
    return line;
  }

  std::string describe_item(const Strings& words) {
    const std::string& key = words.at(1);
    const std::string description = "VALUE " + key + " flags " + words.at(2) + " data " + take_data(key, words.at(3));
    return words.size() == 4 ? description : description + " cas " + rank(key, words[4]);
  }

  std::string describe_meta(const Strings& words) {
    const bool has_value = words[0] == "VA";
    const Strings flags(words.begin() + (has_value ? 2 : 1), words.end());
    std::string key;
    for (const std::string& flag : flags) {
      if (flag.starts_with('k')) key = flag.substr(1);
    }
    std::string description = words[0];
    for (std::string flag : flags) {
      if (flag.starts_with('c')) flag = 'c' + rank(key, flag.substr(1));
      if (flag.starts_with('t') && flag != "t-1") flag = 't' + std::to_string((std::stol(flag.substr(1)) + 500) / 1000);
      description += ' ' + flag;
    }
    return has_value ? description + " data " + take_data(key, words[1]) : description;
  }

  std::string take_data(const std::string& key, const std::string& size) {
    std::string data = client_.bytes(std::stoul(size));
    REQUIRE(client_.bytes(2) == "\r\n");
    if (key.starts_with("counter")) data.erase(data.find_last_not_of(' ') + 1);  // memcached pads one that shrinks.
    return data;
  }

  std::string rank(const std::string& key, const std::string& cas) {
    last_cas_[key] = cas;
    return std::to_string(ranks_.try_emplace(cas, ranks_.size()).first->second);
  }

  Client client_;
  std::map<std::string, std::string> last_cas_;
  std::map<std::string, std::size_t> ranks_;
  std::set<std::string> said_;
};

}  // namespace

void compare_with_memcached(const std::function<std::string()>& next_request, const Strings& outcomes) {
  if (Process({"memcached", "-V"}).finish() != 0) return modstore::test::skip("memcached is not installed");
  const modstore::test::Scratch scratch;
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
  modstore::test::Random random(1);
  for (int round = 0; round < 5000; ++round) {
    std::string requests;
    for (std::uint64_t count = random.between(1, 8); count > 0; --count) requests += next_request();
    CAPTURE(round);
    CAPTURE(requests);
    REQUIRE(ours.ask(requests) == theirs.ask(requests));
  }
  for (const std::string& outcome : outcomes) CHECK_MESSAGE(ours.has_said(outcome), outcome);
}

}  // namespace memcached::test
