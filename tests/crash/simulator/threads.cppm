// Holds the engine's background threads back, so that commits overlap their work on every run and a seed replays.
// The program's own pthread_create and pthread_join come before the C library's, so the engine needs no hook.
module;
#include <dlfcn.h>
#include <pthread.h>

export module modstore.crash.threads;

import modstore.std;

namespace modstore::crash {

struct HeldThread {
  void* (*routine)(void*);
  void* argument;
  pthread_t id{};
  std::mutex gate;
};

bool holding = false;

std::vector<std::shared_ptr<HeldThread>>& held_threads() {
  static std::vector<std::shared_ptr<HeldThread>> threads;
  return threads;
}

void* run_once_released(void* erased) {
  const std::unique_ptr<std::shared_ptr<HeldThread>> owner(static_cast<std::shared_ptr<HeldThread>*>(erased));
  HeldThread& thread = **owner;
  const std::scoped_lock released(thread.gate);
  return thread.routine(thread.argument);
}

template <class Which>
void release(Which which) {
  std::erase_if(held_threads(), [&](const std::shared_ptr<HeldThread>& thread) {
    if (!which(*thread)) return false;
    thread->gate.unlock();
    return true;
  });
}

/// Threads that are started while it lives do not run until they are joined, or until `release`.
export class ThreadHold {
 public:
  explicit ThreadHold(bool holds = true) : was_holding_(holding) { holding |= holds; }
  ThreadHold(const ThreadHold&) = delete;
  ThreadHold& operator=(const ThreadHold&) = delete;
  ~ThreadHold() { holding = was_holding_; }

  static void release() {
    crash::release([](const HeldThread&) { return true; });
  }

 private:
  bool was_holding_;
};

}  // namespace modstore::crash

extern "C" int pthread_create(pthread_t* id, const pthread_attr_t* attributes, void* (*routine)(void*),
                              void* argument) noexcept {
  using namespace modstore::crash;
  static const auto create = reinterpret_cast<decltype(&pthread_create)>(::dlsym(RTLD_NEXT, "pthread_create"));
  if (!holding) return create(id, attributes, routine, argument);
  const auto thread = std::make_shared<HeldThread>();
  thread->routine = routine;
  thread->argument = argument;
  thread->gate.lock();
  const int error =
      create(id, attributes, run_once_released, std::make_unique<std::shared_ptr<HeldThread>>(thread).release());
  thread->id = *id;
  if (error == 0) held_threads().push_back(thread);
  return error;
}

extern "C" int pthread_join(pthread_t id, void** result) {
  using namespace modstore::crash;
  static const auto join = reinterpret_cast<decltype(&pthread_join)>(::dlsym(RTLD_NEXT, "pthread_join"));
  release([&](const HeldThread& thread) { return thread.id == id; });
  return join(id, result);
}
