// Many threads that each make one durable update after another, on one pool.

#include <algorithm>
#include <atomic>
#include <latch>
#include <numeric>

#include "analysis/workloads.hpp"
#include "file/field.hpp"
#include "pmem/script.hpp"

namespace bench {

void run_threads(const Settings& settings, Report& report) {
  constexpr unsigned many = 64;
  if (!settings.includes("modstore")) return;
  const Scratch scratch(settings.pmem_directory);
  const std::unique_ptr<Store> store = open_modstore({scratch.path("modstore"), 128 * settings.entries, true});
  Map& map = store->map("map", settings.entries);
  in_batches(*store, settings.entries, [&](std::uint64_t i) { map.put(Key(i), value_of(i)); });

  const std::uint64_t count = 16 * settings.operations;
  std::atomic<std::uint64_t> next = 0;
  std::vector<std::uint64_t> shares(many);
  const auto sample = [&](unsigned threads) {
    const std::uint64_t end = next + count;
    std::latch started(threads);
    return time_all(count, [&] {
      on_threads(threads, [&](std::size_t thread) {
        started.arrive_and_wait();
        std::uint64_t done = 0;
        for (std::uint64_t i = next++; i < end; i = next++, ++done)
          map.put(Key(scramble(i) % settings.entries), value_of(i, 1));
        if (threads == many) shares[thread] += done;
      });
    });
  };
  Row row{
      "map overwrite", "ns/op",
      interleave({{"64 threads", [&] { return sample(many); }}, {"one", [&] { return sample(1); }}}, settings.rounds)};
  report.add(row.speedup("one", 0.9, "64 threads"));
  expect(map.size() == settings.entries, "overwriting adds no entry");
  expect(std::reduce(shares.begin(), shares.end()) == settings.rounds * count, "every update was made by one thread");

  const auto [least, most] = std::ranges::minmax(shares);
  report.add(
      {"a thread's share", "commits", {{"least", static_cast<double>(least)}, {"most", static_cast<double>(most)}}});
}

}  // namespace bench
