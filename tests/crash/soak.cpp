// crash-soak: the crash scenarios, round after round with new seeds.
//
// Each scenario on each device is a lane, with an equal share of the images and a process of its own. So a seed gives
// the same images however many lanes run at once.

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <exception>
#include <optional>
#include <random>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

import modstore.crash.scenarios;

namespace {

using namespace modstore::crash;

int usage() {
  std::fputs(
      "Usage: crash-soak [IMAGES [SEED [JOBS]]]   default: 10000000 images, a random seed, a job for each core\n"
      "       crash-soak --replay SCENARIO pmem|disk SEED\n",
      stderr);
  return 2;
}

std::optional<std::uint64_t> number(std::string_view text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  return error == std::errc() && end == text.end() ? std::optional(value) : std::nullopt;
}

[[noreturn]] void throw_errno(const char* call) { throw std::system_error(errno, std::generic_category(), call); }

struct Outcome {
  std::uint64_t images;
  double cpu_seconds;
};

/// Plays a lane in a child process, which dies with this one. `outcome` is in memory that the two share.
void start_lane(const Scenario& scenario, Device device, std::uint64_t images, Dice seeds, Outcome& outcome) {
  const pid_t child = ::fork();
  if (child < 0) throw_errno("fork");
  if (child > 0) return;
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    const Tally tally = play_rounds(scenario, device, images, seeds);
    outcome = {tally.images, static_cast<double>(std::clock()) / CLOCKS_PER_SEC};
    std::printf("%-20s %-6s %10lu %12lu %10lu %10lu %11.1f\n", std::string(scenario.name).c_str(),
                std::string(name_of(device)).c_str(), tally.images, tally.crash_points, tally.verified, tally.discarded,
                outcome.cpu_seconds);
    std::_Exit(0);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    std::_Exit(1);
  }
}

void finish_a_lane() {
  int status = 0;
  if (::wait(&status) < 0) throw_errno("wait");
  if (WIFSIGNALED(status)) throw std::runtime_error("a lane died of signal " + std::to_string(WTERMSIG(status)));
  if (status != 0) throw std::runtime_error("a lane found a violation");
}

int soak(std::uint64_t wanted, std::uint64_t seed, std::uint64_t jobs) {
  const std::size_t lanes = 2 * scenarios().size();
  void* shared = ::mmap(nullptr, lanes * sizeof(Outcome), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) throw_errno("mmap");
  const std::span outcomes(static_cast<Outcome*>(shared), lanes);

  std::printf("seed %lu\n%-20s %-6s %10s %12s %10s %10s %11s\n", seed, "scenario", "device", "images", "crash points",
              "verified", "discarded", "CPU seconds");
  Dice seeds(seed);
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    if (lane >= jobs) finish_a_lane();
    start_lane(scenarios()[lane / 2], lane % 2 == 0 ? Device::pmem : Device::disk, (wanted / lanes) + 1,
               Dice(seeds.next()), outcomes[lane]);
  }
  for (std::uint64_t running = std::min(jobs, lanes); running > 0; --running) finish_a_lane();

  Outcome total{};
  for (const Outcome& outcome : outcomes)
    total = {total.images + outcome.images, total.cpu_seconds + outcome.cpu_seconds};
  std::printf("passed: %lu images in %.0f s of CPU\n", total.images, total.cpu_seconds);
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
  const std::optional<std::uint64_t> jobs =
      arguments.size() < 3 ? ::sysconf(_SC_NPROCESSORS_ONLN) : number(arguments[2]);
  return images && seed && jobs > 0U && arguments.size() <= 3 ? soak(*images, *seed, *jobs) : usage();
} catch (const std::exception& error) {
  std::fprintf(stderr, "failed: %s\n", error.what());
  return 1;
}
