// The file that a trace goes to.
module;
#include <fcntl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

module modstore.tracer:log;

import modstore.std;
import modstore.format;

namespace modstore::internal {

std::string trace_variable() {
  const char* value = ::secure_getenv("MODSTORE_TRACE");
  return value != nullptr ? value : "";
}

std::uint64_t thread_number() { return ::gettid(); }

/// One pool's events. They are appended many at a time, each time with one write, so those of others never split one.
class TraceLog {
 public:
  TraceLog(const std::string& trace, std::string_view magic, std::string pool_path)
      : descriptor_(open_trace(trace, "\n" + std::string(magic))) {
    std::uint32_t number = ::getpid();
    static_cast<void>(::getrandom(&number, sizeof number, 0));
    pool_ = std::to_string(number);
    std::erase_if(pool_path, [](char letter) { return letter == '\n'; });
    pending_.append("\n").append(magic).append(" ").append(pool_).append(" ").append(pool_path).append(";");
    write_out();
  }
  TraceLog(const TraceLog&) = delete;
  TraceLog& operator=(const TraceLog&) = delete;
  ~TraceLog() {
    add("close", {});
    write_out();
    ::close(descriptor_);
  }

  void add(std::string_view verb, std::initializer_list<std::uint64_t> numbers) {
    pending_.append("\n").append(pool_).append(" ").append(verb);
    for (const std::uint64_t number : numbers) pending_.append(" ").append(std::to_string(number));
    pending_.append(";");
    if (pending_.size() > max_pending) write_out();
  }

  /// After one failure nothing more is written: a trace with a hole would show faults that never happened.
  void write_out() {
    ended_ = ended_ || !within_size_limit() ||
             ::write(descriptor_, pending_.data(), pending_.size()) != static_cast<ssize_t>(pending_.size());
    pending_.clear();
  }

 private:
  static constexpr std::size_t max_pending = std::size_t{64} << 10;

  static int open_trace(const std::string& trace, const std::string& opening) {
    const auto refuse = [&](ErrorCode code, const std::string& cause) {
      fail(code, trace, cause + "; set MODSTORE_TRACE to another file, or unset it");
    };
    struct stat status{};
    if (::stat(trace.c_str(), &status) == 0 && !S_ISREG(status.st_mode)) {
      refuse(ErrorCode::invalid_argument, "a trace must go to a regular file");
    }
    const int opened = ::open(trace.c_str(), O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC | O_NOCTTY, S_IRUSR | S_IWUSR);
    const int descriptor = opened < 0 ? opened : ::fcntl(opened, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    const int error = errno;
    if (opened >= 0) ::close(opened);
    if (descriptor < 0) refuse(ErrorCode::io, "cannot open the trace: " + std::generic_category().message(error));

    std::string start(opening.size(), '\0');
    start.resize(std::max<ssize_t>(::pread(descriptor, start.data(), start.size(), 0), 0));
    if (!start.empty() && start != opening) {
      ::close(descriptor);
      refuse(ErrorCode::invalid_argument, "the file holds something other than a trace");
    }
    return descriptor;
  }

  /// The kernel answers a write past RLIMIT_FSIZE with a signal that kills the host.
  [[nodiscard]] bool within_size_limit() const {
    rlimit limit{};
    struct stat status{};
    if (::getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return true;
    return ::fstat(descriptor_, &status) == 0 && status.st_size + pending_.size() <= limit.rlim_cur;
  }

  int descriptor_;
  std::string pool_;
  std::string pending_;
  bool ended_ = false;
};

}  // namespace modstore::internal
