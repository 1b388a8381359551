// modstore-demo: runs the indexer of word_index.hpp, kills it half way, runs it again and checks the result.

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <map>
#include <modstore/modstore.hpp>
#include <set>
#include <stdexcept>
#include <string>
#include <system_error>
#include <vector>

#include "passages.hpp"
#include "word_index.hpp"

namespace demo {
namespace {

constexpr const char* default_input = "/usr/share/common-licenses";
constexpr const char* usage = R"(Usage: modstore-demo [PATH...]

Indexes the words of text files in a temporary pool, kills the indexer half way, restarts it, and compares the
result with a plain count. A PATH is a file or a directory; the default is /usr/share/common-licenses.
)";

[[noreturn]] void throw_errno(const std::string& what) {
  throw std::system_error(errno, std::generic_category(), what);
}

int report(const std::exception& error) {
  std::fprintf(stderr, "modstore-demo: %s\n", printable(error.what()).c_str());
  return EXIT_FAILURE;
}

/// A directory for the pool, which is removed at the end even if a signal brings that about. There is only one.
class TemporaryPool {
 public:
  TemporaryPool() {
    const char* chosen = std::getenv("TMPDIR");
    const std::string parent = chosen != nullptr && *chosen != '\0' ? chosen : "/tmp";
    directory = parent + "/modstore-demo-XXXXXX";
    if (::mkdtemp(directory.data()) == nullptr) throw_errno("cannot make a directory in '" + parent + "'");
    path = directory + "/words.pool";
    for (const int number : {SIGHUP, SIGINT, SIGPIPE, SIGTERM}) std::signal(number, remove_and_end);
  }
  TemporaryPool(const TemporaryPool&) = delete;
  TemporaryPool& operator=(const TemporaryPool&) = delete;
  ~TemporaryPool() { remove(); }

  static inline std::string path;

 private:
  static void remove() {
    ::unlink(path.c_str());
    ::rmdir(directory.c_str());
  }
  static void remove_and_end(int number) {
    remove();
    std::signal(number, SIG_DFL);
    std::raise(number);
  }

  static inline std::string directory;
};

/// Runs `body` in a process of its own, which is killed if it stops itself. Returns the wait status.
int run_process(const std::function<void()>& body) {
  const pid_t child = ::fork();
  if (child < 0) throw_errno("cannot start the indexer");
  if (child == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    try {
      body();
    } catch (const std::exception& error) {
      std::_Exit(report(error));
    }
    std::_Exit(EXIT_SUCCESS);
  }
  int status = 0;
  while (::waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status)) {
    if (WSTOPSIG(status) == SIGSTOP) ::kill(child, SIGKILL);
  }
  if (WIFSIGNALED(status) && WTERMSIG(status) == SIGPIPE) std::raise(SIGPIPE);  // Nobody reads our output either.
  return status;
}

/// Few enough that the passages in hand at the kill cannot be all that are left.
std::size_t workers_for(const Passages& passages) { return std::clamp<std::size_t>(passages.size() / 8, 1, 32); }

void print_costs(const modstore::Engine& engine) {
  const modstore::Stats stats = engine.stats();
  std::printf("  transactions: %lu, commits: %lu, ordering points: %lu\n", stats.transactions, stats.commits,
              stats.ordering_points);
}

/// Stops the process as soon as `limit` passages are durable, with the pool open and other transactions under way.
void first_run(const Passages& passages, std::size_t limit) {
  WordIndex index(TemporaryPool::path);
  index.add(passages);
  std::printf("First run: %zu passages queued for %zu coroutines\n", passages.size(), workers_for(passages));
  std::size_t indexed = 0;
  index.run(workers_for(passages), [&] {
    if (++indexed < limit) return;
    print_costs(index.engine);
    std::raise(SIGSTOP);
  });
}

void second_run(const Passages& passages, std::size_t acknowledged) {
  WordIndex index(TemporaryPool::path);
  const std::size_t indexed = index.lengths.size();
  const std::size_t queued = index.pending.size();
  std::printf("Second run: resumed after %s shutdown, with %zu passages indexed and %zu queued\n",
              index.engine.recovery_report().clean_shutdown ? "a clean" : "an unclean", indexed, queued);
  if (indexed < acknowledged || indexed + queued != passages.size()) throw std::runtime_error("passages were lost");
  index.run(workers_for(passages), [] {});
  print_costs(index.engine);
}

struct Totals {
  std::map<std::string, std::uint64_t> counts;
  std::set<std::string> files;
  std::uint64_t words = 0;

  bool operator==(const Totals&) const = default;
};

Totals count_plainly(const Passages& passages) {
  Totals totals;
  for (const auto& [file, words] : passages) {
    totals.files.insert(file);
    for (std::size_t begin = 0, end = 0; (end = words.find(' ', begin)) != std::string::npos; begin = end + 1) {
      ++totals.counts[words.substr(begin, end - begin)];
      ++totals.words;
    }
  }
  return totals;
}

Totals read_pool() {
  const WordIndex index(TemporaryPool::path);
  const modstore::Snapshot view = index.engine.snapshot();
  Totals totals;
  for (const auto [word, count] : view[index.counts]) totals.counts.emplace(word, count);
  for (const auto file : view[index.files]) totals.files.emplace(file);
  for (const auto length : view[index.lengths]) totals.words += length;
  return totals;
}

void print_totals(const char* title, const Totals& totals) {
  std::printf("%-13s words: %lu, distinct: %zu, files: %zu\n", title, totals.words, totals.counts.size(),
              totals.files.size());
}

void print_commonest(const Totals& totals) {
  std::multimap<std::uint64_t, std::string, std::greater<>> ranking;
  for (const auto& [word, count] : totals.counts) {
    ranking.emplace(count, word);
    if (ranking.size() > 5) ranking.erase(std::prev(ranking.end()));
  }
  std::string line;
  for (const auto& [count, word] : ranking) line += (line.empty() ? "" : ", ") + word + " " + std::to_string(count);
  std::printf("%-13s %s\n", "Commonest", line.c_str());
}

void run(const std::vector<std::string>& paths) {
  const Passages passages = read_passages(paths);
  if (passages.size() < 2) throw std::runtime_error("the input has fewer than two words, so there is no half way");
  const TemporaryPool pool;

  const std::size_t half = passages.size() / 2;
  const int first = run_process([&] { first_run(passages, half); });
  if (!WIFSIGNALED(first) || WTERMSIG(first) != SIGKILL) throw std::runtime_error("the first run failed");
  std::printf("  killed with SIGKILL after %zu passages were acknowledged\n", half);
  if (run_process([&] { second_run(passages, half); }) != 0) throw std::runtime_error("the second run failed");

  const Totals stored = read_pool();
  const Totals plain = count_plainly(passages);
  std::printf("\n");
  print_totals("In the pool", stored);
  print_totals("Plain count", plain);
  print_commonest(stored);
  if (stored != plain) throw std::runtime_error("the pool differs from the plain count");
  std::printf("Every word's count matches.\n");
}

}  // namespace
}  // namespace demo

int main(int argc, char** argv) {
  std::setvbuf(stdout, nullptr, _IOLBF, 0);  // Neither a fork nor a kill may meet buffered output.
  std::vector<std::string> paths(argv + 1, argv + argc);
  if (paths.empty()) paths.emplace_back(demo::default_input);
  if (paths[0] == "--help" || paths[0] == "-h") {
    std::fputs(demo::usage, stdout);
    return EXIT_SUCCESS;
  }
  try {
    demo::run(paths);
  } catch (const std::exception& error) {
    return demo::report(error);
  }
}
