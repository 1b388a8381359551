// A thread for the library's own work, which costs the host little: it has a small stack and takes none of its signals.
module;
#include <pthread.h>

#include <csignal>

export module modstore.medium:thread;

import modstore.std;

export namespace modstore::internal {

class LightThread {
 public:
  LightThread() = default;
  LightThread(const LightThread&) = delete;
  LightThread& operator=(const LightThread&) = delete;
  ~LightThread() { join(); }

  /// Runs `work`, which must not throw. False if the system has no thread to give.
  [[nodiscard]] bool start(std::function<void()> work) {
    auto owned = std::make_unique<std::function<void()>>(std::move(work));
    sigset_t blocked;
    sigset_t before;
    ::sigfillset(&blocked);
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGSYS, SIGTRAP}) ::sigdelset(&blocked, fault);
    pthread_attr_t small;
    ::pthread_attr_init(&small);
    ::pthread_attr_setstacksize(&small, stack_size);

    ::pthread_sigmask(SIG_SETMASK, &blocked, &before);
    // The host's thread-local variables come out of the stack, and may not fit a small one.
    running_ = ::pthread_create(&thread_, &small, run, owned.get()) == 0 ||
               ::pthread_create(&thread_, nullptr, run, owned.get()) == 0;
    ::pthread_sigmask(SIG_SETMASK, &before, nullptr);
    ::pthread_attr_destroy(&small);
    if (running_) static_cast<void>(owned.release());  // NOLINT(bugprone-unused-return-value): `run` owns it
    return running_;
  }

  /// Waits for the work to end. Called from that work itself, it lets the thread end alone.
  void join() {
    if (!std::exchange(running_, false)) return;
    if (::pthread_equal(thread_, ::pthread_self()) != 0) {
      ::pthread_detach(thread_);
    } else {
      ::pthread_join(thread_, nullptr);
    }
  }

 private:
  static constexpr std::size_t stack_size = std::size_t{512} << 10;

  static void* run(void* work) {
    const std::unique_ptr<std::function<void()>> owned(static_cast<std::function<void()>*>(work));
    (*owned)();
    return nullptr;
  }

  pthread_t thread_{};
  bool running_ = false;
};

}  // namespace modstore::internal
