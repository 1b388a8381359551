// The workloads that are crashed. To add one, write a function in scenarios.cpp and give it a line in the table there.

export module modstore.crash.scenarios;

import modstore.std;
export import modstore.crash.run;

export namespace modstore::crash {

struct Scenario {
  std::string_view name;
  /// One round. It adjusts the run's plan and takes its steps.
  void (*play)(Run&);
  /// What its rounds must come to count, or else they miss their point. Unused entries are null.
  std::array<std::uint64_t Tally::*, 3> must_reach;
};

[[nodiscard]] std::span<const Scenario> scenarios();

[[nodiscard]] std::string_view name_of(Device device);

/// Plays one round. A Violation says which, so that it can be played again.
void play_round(const Scenario& scenario, Device device, std::uint64_t seed, Tally& tally);

/// Plays rounds until they have verified `images` images and counted all that the scenario must reach. Throws
/// Violation, also if that is never reached.
[[nodiscard]] Tally play_rounds(const Scenario& scenario, Device device, std::uint64_t images, Dice seeds);

}  // namespace modstore::crash
