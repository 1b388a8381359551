// crash-soak: the crash scenarios, round after round with new seeds.

#include <charconv>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <ctime>
#include <exception>
#include <optional>
#include <random>
#include <string>
#include <string_view>
#include <vector>

import modstore.crash.scenarios;

namespace {

using namespace modstore::crash;

int usage() {
  std::fputs(
      "Usage: crash-soak [IMAGES [SEED]]   default: 10000000 images, a random seed\n"
      "       crash-soak --replay SCENARIO pmem|disk SEED\n",
      stderr);
  return 2;
}

std::optional<std::uint64_t> number(std::string_view text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  return error == std::errc() && end == text.end() ? std::optional(value) : std::nullopt;
}

double cpu_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

/// One scenario on one device.
struct Lane {
  const Scenario* scenario;
  Device device;
  Tally tally;
  double seconds = 0;
};

void print_table(const std::vector<Lane>& lanes) {
  std::printf("%-20s %-6s %10s %12s %10s %10s %9s\n", "scenario", "device", "images", "crash points", "verified",
              "discarded", "us/image");
  for (const auto& [scenario, device, tally, seconds] : lanes) {
    if (tally.images == 0) continue;
    std::printf("%-20s %-6s %10lu %12lu %10lu %10lu %9.0f\n", std::string(scenario->name).c_str(),
                device == Device::pmem ? "pmem" : "disk", tally.images, tally.crash_points, tally.verified,
                tally.discarded, seconds * 1e6 / static_cast<double>(tally.images));
  }
}

/// Gives every scenario the same share of the time.
int soak(std::uint64_t wanted, std::uint64_t seed) {
  std::printf("seed %lu\n", seed);
  std::vector<Lane> lanes;
  for (const Scenario& scenario : scenarios()) {
    for (const Device device : {Device::pmem, Device::disk}) lanes.push_back({&scenario, device});
  }
  std::uint64_t images = 0;
  Dice seeds(seed);
  for (std::uint64_t reported = 0; images < wanted;) {
    Lane* next = lanes.data();
    for (Lane& lane : lanes) next = lane.seconds < next->seconds ? &lane : next;
    const double started = cpu_seconds();
    const std::uint64_t before = next->tally.images;
    play_round(*next->scenario, next->device, seeds.next(), next->tally);
    next->seconds += cpu_seconds() - started;
    images += next->tally.images - before;
    if (images - reported < wanted / 50) continue;
    std::printf("%lu images in %.0f s of CPU\n", reported = images, cpu_seconds());
  }
  print_table(lanes);
  std::printf("passed: %lu images in %.0f s of CPU\n", images, cpu_seconds());
  return 0;
}

int replay(std::string_view name, std::string_view device, std::optional<std::uint64_t> seed) {
  for (const Scenario& scenario : scenarios()) {
    if (scenario.name != name || !seed || (device != "pmem" && device != "disk")) continue;
    Tally tally;
    play_round(scenario, device == "pmem" ? Device::pmem : Device::disk, *seed, tally);
    std::printf("passed: %lu images\n", tally.images);
    return 0;
  }
  return usage();
}

}  // namespace

int main(int count, char** words) try {
  std::setvbuf(stdout, nullptr, _IOLBF, 0);
  const std::vector<std::string_view> arguments(words + 1, words + count);
  if (arguments.size() == 4 && arguments[0] == "--replay")
    return replay(arguments[1], arguments[2], number(arguments[3]));
  const std::optional<std::uint64_t> images = arguments.empty() ? 10'000'000 : number(arguments[0]);
  const std::optional<std::uint64_t> seed = arguments.size() < 2 ? std::random_device()() : number(arguments[1]);
  return images && seed && arguments.size() <= 2 ? soak(*images, *seed) : usage();
} catch (const std::exception& error) {
  std::fprintf(stderr, "failed: %s\n", error.what());
  return 1;
}
