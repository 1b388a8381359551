// Running part of a test in another process.
module;
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>

export module modstore.test.child;

import modstore.std;

export namespace modstore::test {

/// A forked process. It is killed if it still runs when this is destroyed.
class Child {
 public:
  static constexpr int killed = 128 + 9;

  /// The child exits with 0 if `body` returns, and with 1 and a message if it throws.
  explicit Child(const std::function<void()>& body);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() { kill(); }

  /// The exit code, or 128 plus the signal.
  int wait();
  bool running();
  void kill();
  /// As SIGSTOP, and returns once it has stopped.
  void stop();
  void resume() const;
  [[nodiscard]] int id() const { return id_; }

 private:
  bool reap(int options);

  int id_;
  int code_ = -1;
};

/// A number that children forked later share with their parent.
std::shared_ptr<std::atomic<std::int64_t>> shared_counter();

/// In a child, where doctest cannot report: throws unless `holds`.
void ensure(bool holds, const char* what);

}  // namespace modstore::test

namespace modstore::test {

Child::Child(const std::function<void()>& body) : id_(::fork()) {
  if (id_ < 0) throw std::runtime_error("cannot fork");
  if (id_ != 0) return;
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  try {
    body();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "in a child process: %s\n", error.what());
    ::_exit(1);
  }
  ::_exit(0);
}

bool Child::reap(int options) {
  int status = 0;
  if (code_ < 0 && ::waitpid(id_, &status, options) == id_) {
    code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return code_ >= 0;
}

int Child::wait() {
  reap(0);
  return code_;
}

bool Child::running() { return !reap(WNOHANG); }

void Child::kill() {
  if (running()) ::kill(id_, SIGKILL);
  wait();
}

void Child::stop() {
  if (!running()) return;
  ::kill(id_, SIGSTOP);
  siginfo_t info{};
  ::waitid(P_PID, id_, &info, WSTOPPED | WEXITED | WNOWAIT);
}

void Child::resume() const {
  if (code_ < 0) ::kill(id_, SIGCONT);
}

std::shared_ptr<std::atomic<std::int64_t>> shared_counter() {
  using Counter = std::atomic<std::int64_t>;
  void* memory = ::mmap(nullptr, sizeof(Counter), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  return {new (memory) Counter(0), [](Counter* counter) { ::munmap(counter, sizeof(Counter)); }};
}

void ensure(bool holds, const char* what) {
  if (!holds) throw std::runtime_error(std::string("it is not true that ") + what);
}

}  // namespace modstore::test
