// The workloads that are crashed. To add one, write a function in scenarios.cpp and give it a line in the table there.

export module modstore.crash.scenarios;

import modstore.std;
export import modstore.crash.run;

export namespace modstore::crash {

struct Scenario {
  std::string_view name;
  /// One round. It adjusts the run's plan and takes its steps.
  void (*play)(Run&);
  /// What its rounds must come to count, or else they miss their point.
  std::uint64_t Tally::* must_reach;
};

[[nodiscard]] std::span<const Scenario> scenarios();

/// Plays one round. A Violation says which, so that it can be played again.
void play_round(const Scenario& scenario, Device device, std::uint64_t seed, Tally& tally);

}  // namespace modstore::crash
