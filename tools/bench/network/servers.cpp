#include "network/servers.hpp"

#include <array>
#include <list>
#include <optional>
#include <stdexcept>

#include "harness/process.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"
#include "network/load.hpp"

namespace bench {
namespace {

struct Launch {
  std::string label;
  std::string program;
  Protocol protocol;
  std::vector<std::string> options;
  std::string description;
  /// What the server prints once it has the port. Waiting for that also shows that the port is not another's.
  std::string ready;
};

class Server {
 public:
  Server(const Launch& launch, const std::string& path, std::uint64_t keys)
      : label(launch.label), port_(free_port()), process_(command(launch, path, port_)) {
    for (std::string line, last; line.find(launch.ready) == std::string::npos; last = line) {
      line = process_.read_line();
      if (line.empty()) throw std::runtime_error(launch.program + " did not start: " + last);
    }
    process_.ignore_output();
    load.emplace(launch.protocol, port_, keys);
  }

  std::string label;
  std::optional<Load> load;

 private:
  static std::vector<std::string> command(const Launch& launch, const std::string& path, std::uint16_t port) {
    std::vector<std::string> words{path, "--port", std::to_string(port)};
    words.insert(words.end(), launch.options.begin(), launch.options.end());
    return words;
  }

  std::uint16_t port_;
  Process process_;
};

std::list<Server> start_servers(const Settings& settings, const Scratch& scratch, Report& report) {
  const std::array<Launch, 2> launches = {
      Launch{"modstore",
             "modstore-memcached",
             Protocol::memcached,
             {"--medium", "file", scratch.path("pool")},
             "modstore-memcached on a file pool, default options",
             "listening on"},
      Launch{"Redis",
             "redis-server",
             Protocol::redis,
             {"--bind", "127.0.0.1", "--dir", scratch.path(""), "--appendonly", "yes", "--appendfsync", "always",
              "--save", "", "--auto-aof-rewrite-percentage", "0"},
             "appendonly yes, appendfsync always; no snapshots, and its log is never rewritten",
             "Ready to accept connections"}};
  std::list<Server> servers;
  for (const Launch& launch : launches) {
    if (!settings.includes(launch.label)) continue;
    if (const std::optional<std::string> path = find_program(launch.program)) {
      servers.emplace_back(launch, *path, settings.entries / 10);
      report.note(launch.label + " as a server", launch.description);
    } else {
      report.note("skipped", launch.program + " is not installed");
    }
  }
  return servers;
}

/// The results with one number of connections.
struct Level {
  std::size_t connections;
  std::uint64_t requests;
  Row throughput;
  std::vector<Latencies> latencies;
  std::uint64_t commits = 0;  ///< modstore's, in all rounds.

  double run(Server& server, std::vector<double>& durations) {
    const auto commits_so_far = [&] { return server.label == "modstore" ? server.load->commits() : 0; };
    const std::uint64_t before = commits_so_far();
    const double rate = server.load->run(connections, requests, durations);
    commits += commits_so_far() - before;
    return rate;
  }
};

void add_ratio(Row& row, const std::string& label, const Figure* ours, const Figure* other,
               std::optional<double> target) {
  if (ours != nullptr && other != nullptr) row.ratios.push_back({label, ours->value / other->value, target});
}

}  // namespace

void run_servers(const Settings& settings, Report& report) {
  const Scratch scratch(settings.file_directory);
  std::list<Server> servers = start_servers(settings, scratch, report);
  if (servers.empty()) return;
  report.note("load on servers", std::to_string(servers.front().load->keys()) +
                                     " keys of 16 bytes, 512-byte values, 95% sets, no pipelining, one client thread");

  std::array levels = {Level{1, settings.share(20), {"1 connection", "requests/s"}},
                       Level{Load::max_connections, settings.operations, {"64 connections", "requests/s"}}};
  std::vector<Contender> contenders;  // Both levels take turns too, as their ratio is a result.
  for (Level& level : levels) {
    level.latencies.reserve(servers.size());
    for (Server& server : servers) {
      std::vector<double>& durations = level.latencies.emplace_back(Latencies{server.label}).durations;
      contenders.push_back({server.label, [&] { return level.run(server, durations); }});
    }
  }
  const std::vector<Figure> figures = interleave(contenders, settings.rounds);
  for (Server& server : servers) server.load->verify();

  for (std::size_t i = 0; i < figures.size(); ++i) levels[i / servers.size()].throughput.figures.push_back(figures[i]);
  Row& one = levels[0].throughput;
  Row& many = levels[1].throughput;
  add_ratio(one, "as fast as Redis", one.find("modstore"), one.find("Redis"), std::nullopt);
  add_ratio(many, "as fast as Redis", many.find("modstore"), many.find("Redis"), 1.25);
  add_ratio(many, "as fast as 1 connection", many.find("modstore"), one.find("modstore"), 15);
  for (const Level& level : levels) {
    report.add(level.throughput);
    if (level.commits != 0) {
      const double sharing = static_cast<double>(level.requests * settings.rounds) / static_cast<double>(level.commits);
      report.add({level.throughput.name, "requests/commit", {{"modstore", sharing}}});
    }
    add_percentiles(report, level.throughput.name, level.latencies);
  }
}

}  // namespace bench
