// Two shared engines that update one pool strictly in turn, so that every update follows a hand-over.

#include <chrono>
#include <list>
#include <thread>

#include "harness/data.hpp"
#include "harness/timing.hpp"
#include "sharing/workloads.hpp"

import modstore;

namespace bench {
namespace {

/// Few keys are overwritten, so that a larger pool's cache misses are not taken for the cost of its hand-overs.
constexpr std::uint64_t most_keys = 1000;

struct Writer {
  explicit Writer(const std::string& path)
      : engine(modstore::Engine::open(path, {.medium = modstore::Medium::pmem, .sharing = modstore::Sharing::shared})),
        map(engine.handle<modstore::Map<std::string, std::string>>("map")) {}

  modstore::Engine engine;
  modstore::Map<std::string, std::string> map;
};

class Alternation {
 public:
  /// Warms up. An engine starts its census in its first turn, and adopts it in a later one.
  Alternation(const std::string& path, std::uint64_t keys) : writers_{Writer(path), Writer(path)}, overwrites_(keys) {
    time(4);
    for (const Writer& writer : writers_) {
      while (writer.engine.recovery_report().rebuilding) std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    time(keys);
  }

  /// Returns the nanoseconds that each of `count` updates took.
  double time(std::uint64_t count) {
    return time_each(count, [&] {
      const Entry entry = overwrites_.next();
      expect(!writers_[updates_++ % 2].map.insert_or_assign(entry.key, entry.value), "a stored key is found");
    });
  }

  void verify() const {
    for (const Writer& writer : writers_) {
      expect(writer.engine.stats().commits >= updates_ / 2, "each engine made every other commit");
      overwrites_.verify([&](std::string_view key, std::string_view value) { return writer.map.get(key) == value; });
    }
  }

 private:
  std::array<Writer, 2> writers_;
  Overwrites overwrites_;
  std::uint64_t updates_ = 0;
};

}  // namespace

std::vector<Figure> time_hand_overs(const std::vector<LoadedPool>& pools, const Settings& settings) {
  std::list<Alternation> alternations;
  std::vector<Contender> contenders;
  for (const LoadedPool& pool : pools) {
    Alternation& alternation = alternations.emplace_back(pool.path, std::min(settings.entries, most_keys));
    contenders.push_back({pool.label, [&alternation, &settings] { return alternation.time(settings.share(4)); }});
  }
  std::vector<Figure> figures = interleave(contenders, settings.rounds);
  for (const Alternation& alternation : alternations) alternation.verify();
  return figures;
}

}  // namespace bench
