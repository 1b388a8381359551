// A read-only engine's lookups beside an idle writer. A handle must find the newest version each time; a view has one.

#include "harness/data.hpp"
#include "harness/system.hpp"
#include "harness/timing.hpp"
#include "sharing/workloads.hpp"

import modstore;

namespace bench {

void run_read_only(const Settings& settings, Report& report) {
  using Table = modstore::Map<std::string, std::string>;
  if (!settings.includes("modstore")) return;
  const Scratch scratch(settings.file_directory);
  modstore::Engine writer = modstore::Engine::open(scratch.path("pool"), {.medium = modstore::Medium::file});
  const Table written = writer.map<std::string, std::string>("table");
  writer.update([&](modstore::Transaction& transaction) {
    const auto table = transaction[written];
    for (std::uint64_t i = 0; i < settings.entries; ++i) table.insert(Key(i), value_of(i));
  });

  const modstore::Engine reader =
      modstore::Engine::open(scratch.path("pool"), {.medium = modstore::Medium::file, .read_only = true});
  const auto handle = reader.handle<Table>("table");
  const auto view = reader.snapshot()[handle];
  const auto look_up = [](const auto& table, std::uint64_t index) {
    expect(table.get(Key(index)) == std::string_view(value_of(index)), "a key has its value");
  };
  // A node's checksum is verified on its first use. This takes that out of both timings.
  for (std::uint64_t i = 0; i < settings.entries; ++i) look_up(view, i);

  Random random(1);
  const auto race = [&](const char* name, std::uint64_t keys) {
    const auto sample = [&](const auto& table) {
      return time_each(4 * settings.operations, [&] { look_up(table, random.below(keys)); });
    };
    return Row{name, "ns/lookup",
               interleave({{"handle", [&] { return sample(handle); }}, {"view", [&] { return sample(view); }}},
                          settings.rounds)};
  };
  report.add(race("lookup", settings.entries).cost("handle", "view", 2));
  // Without cache misses, what the handle adds stands out.
  report.add(race("lookup of 100 hot keys", 100).cost("handle", "view"));

  written.insert_or_assign(Key(0), value_of(0, 1));
  expect(handle.get(Key(0)) == std::string_view(value_of(0, 1)), "a handle sees the newest commit");
  look_up(view, 0);
}

}  // namespace bench
