// A job queue with leases and retries, for any number of producers and workers.
//
//   modstore-job-queue POOL add JOB...
//   modstore-job-queue POOL work IDLE_SECONDS [LEASE_MILLISECONDS]
//
// A worker moves a job from the queue to a map of leases, which is ordered by when they run out. If it fails or dies,
// the lease runs out and any worker queues the job again. So a job runs at least once, and should be safe to repeat.
// Here the job "fail" always fails, and "crash" ends its worker the first time.
#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <modstore/modstore.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace {

using std::chrono::milliseconds;

constexpr int max_attempts = 3;

/// Its text, and the attempts made so far.
using Job = std::pair<std::string, std::int32_t>;
/// When it runs out, in milliseconds since 1970, and a number that no other lease has.
using Lease = std::pair<std::int64_t, std::uint64_t>;

std::int64_t now() {
  return std::chrono::floor<milliseconds>(std::chrono::system_clock::now().time_since_epoch()).count();
}

class JobQueue {
 public:
  explicit JobQueue(const std::string& path)
      : engine_(modstore::Engine::open(path, {.sharing = modstore::Sharing::shared})) {}

  void add(const std::string& text) { ready_.push({text, 0}); }

  std::optional<std::pair<Lease, Job>> take(milliseconds term) {
    return engine_.update([&](modstore::Transaction& tx) -> std::optional<std::pair<Lease, Job>> {
      for (const auto& [lease, job] : tx[leased_]) {
        if (lease.first > now()) break;
        retry(tx, lease);
      }
      std::optional<Job> job = tx[ready_].pop();
      if (!job) return std::nullopt;
      ++job->second;
      const Lease lease{now() + term.count(), tx[counters_].get("leases").value_or(0) + 1};
      tx[counters_].insert_or_assign("leases", lease.second);
      tx[leased_].insert(lease, *job);
      return std::pair(lease, *job);
    });
  }

  void finish(const Lease& lease, bool succeeded) {
    engine_.update(
        [&](modstore::Transaction& tx) { succeeded ? static_cast<void>(tx[leased_].erase(lease)) : retry(tx, lease); });
  }

  /// Sleeps until there may be a job to take. False if there has been none, and no lease, for `patience`.
  bool await_work(milliseconds patience) {
    const std::optional<std::int64_t> end = end_of_first_lease();
    return queue_changed_.wait(end ? std::min(patience, milliseconds(*end - now())) : patience) || end;
  }

 private:
  [[nodiscard]] std::optional<std::int64_t> end_of_first_lease() const {
    const auto first = leased_.begin();
    return first != leased_.end() ? std::optional(first->first.first) : std::nullopt;
  }

  void retry(modstore::Transaction& tx, const Lease& lease) const {
    const std::optional<Job> job = tx[leased_].get(lease);
    if (!job) return;  // It ran out, and another worker has been here.
    tx[leased_].erase(lease);
    tx[job->second < max_attempts ? ready_ : failed_].push(*job);
  }

  modstore::Engine engine_;
  modstore::Queue<Job> ready_ = engine_.queue<Job>("ready");
  modstore::Queue<Job> failed_ = engine_.queue<Job>("failed");
  modstore::OrderedMap<Lease, Job> leased_ = engine_.ordered_map<Lease, Job>("leased");
  modstore::Map<std::string, std::uint64_t> counters_ = engine_.map<std::string, std::uint64_t>("counters");
  modstore::Watch queue_changed_ = engine_.watch(ready_);
};

bool run(const Job& job) {
  const auto& [text, attempt] = job;
  if (text == "crash" && attempt == 1) std::_Exit(3);
  const bool succeeded = text != "fail";
  std::printf("%s %s, attempt %d\n", succeeded ? "done:" : "failed:", text.c_str(), attempt);
  std::fflush(stdout);
  return succeeded;
}

void work(JobQueue& queue, milliseconds patience, milliseconds term) {
  for (bool more = true; more;) {
    const auto taken = queue.take(term);
    if (taken) queue.finish(taken->first, run(taken->second));
    more = taken || queue.await_work(patience);
  }
}

}  // namespace

int main(int count, char** arguments) try {
  const std::vector<std::string> words(arguments, arguments + count);
  if (count < 4 || (words[2] != "add" && words[2] != "work")) {
    std::fputs("usage: modstore-job-queue POOL add JOB... | POOL work IDLE_SECONDS [LEASE_MILLISECONDS]\n", stderr);
    return 2;
  }
  JobQueue queue(words[1]);
  if (words[2] == "add") {
    std::for_each(words.begin() + 3, words.end(), [&](const std::string& text) { queue.add(text); });
  } else {
    work(queue, std::chrono::seconds(std::stoi(words[3])), milliseconds(count > 4 ? std::stoi(words[4]) : 30'000));
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "modstore-job-queue: %s\n", error.what());
  return 1;
}
