// Coroutines: Task, when_all and spawn.
#pragma once

#include <atomic>
#include <concepts>
#include <coroutine>
#include <cstddef>
#include <exception>
#include <functional>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

namespace modstore {
template <class T = void>
class Task;
}  // namespace modstore

namespace modstore::detail {

/// One line of execution: a task and the tasks that it awaits. The engine uses it to tell a task that would wait for
/// its own transaction from one that waits for the writer lock.
struct Strand {
  const Strand* parent = nullptr;  ///< The strand that awaits this one in `when_all`.
};

/// Says which strand this thread is running, or null.
void enter_strand(const Strand* strand) noexcept;

void* allocate_frame(std::size_t size);
void free_frame(void* frame) noexcept;
[[noreturn]] void throw_spent_task();

/// Has `to` resumed by a loop on this thread's stack: the one that resumed `from`, once `from` has returned to it, or
/// else a new one, before this returns.
void resume_on_trampoline(std::coroutine_handle<> from, std::coroutine_handle<> to) noexcept;

/// What the `await_suspend` of `from` returns so that `to` runs next and the stack does not grow. Only Clang makes
/// that a tail call at every level of optimisation. The frame of `from` may be gone when this returns.
inline std::coroutine_handle<> transfer([[maybe_unused]] std::coroutine_handle<> from,
                                        std::coroutine_handle<> to) noexcept {
#ifdef __clang__
  return to;
#else
  resume_on_trampoline(from, to);
  return std::noop_coroutine();
#endif
}

/// Wraps an awaiter, to keep track of the running strand across a suspension.
template <class Awaiter>
struct Tracked {
  Awaiter awaiter;
  const Strand* strand;

  bool await_ready() { return awaiter.await_ready(); }
  template <class Promise>
  auto await_suspend(std::coroutine_handle<Promise> handle) {
    enter_strand(nullptr);
    return awaiter.await_suspend(handle);
  }
  decltype(auto) await_resume() {
    enter_strand(strand);
    return awaiter.await_resume();
  }
};

template <class Awaitable>
decltype(auto) awaiter_of(Awaitable&& awaitable) {
  if constexpr (requires { std::forward<Awaitable>(awaitable).operator co_await(); }) {
    return std::forward<Awaitable>(awaitable).operator co_await();
  } else if constexpr (requires { operator co_await(std::forward<Awaitable>(awaitable)); }) {
    return operator co_await(std::forward<Awaitable>(awaitable));
  } else {
    return static_cast<std::remove_reference_t<Awaitable>&>(awaitable);
  }
}

struct PromiseBase {
  struct Start : std::suspend_always {
    PromiseBase* promise;
    void await_resume() const noexcept { enter_strand(promise->strand); }
  };
  struct Finish : std::suspend_always {
    template <class Promise>
    std::coroutine_handle<> await_suspend(std::coroutine_handle<Promise> handle) noexcept {
      enter_strand(nullptr);
      return handle.promise().successor(handle);
    }
  };

  static void* operator new(std::size_t size) { return allocate_frame(size); }
  static void operator delete(void* frame) noexcept { free_frame(frame); }

  Start initial_suspend() noexcept { return {{}, this}; }
  static Finish final_suspend() noexcept { return {}; }
  void unhandled_exception() noexcept { error = std::current_exception(); }

  template <class Awaitable>
  auto await_transform(Awaitable&& awaitable) {
    using Awaiter = decltype(awaiter_of(std::forward<Awaitable>(awaitable)));
    return Tracked<Awaiter>{awaiter_of(std::forward<Awaitable>(awaitable)), strand};
  }

  /// What runs once the task has ended. The frame may be gone when this returns.
  std::coroutine_handle<> successor(std::coroutine_handle<> self) noexcept {
    if (on_done != nullptr) {
      on_done(context);
      return std::noop_coroutine();
    }
    const std::coroutine_handle<> next = continuation;
    return unfinished == nullptr || unfinished->fetch_sub(1) == 1 ? transfer(self, next) : std::noop_coroutine();
  }

  Strand own_strand;
  const Strand* strand = &own_strand;
  std::exception_ptr error;
  std::coroutine_handle<> continuation;
  std::atomic<std::size_t>* unfinished = nullptr;  ///< Set under `when_all`.
  void (*on_done)(void*) noexcept = nullptr;       ///< Set for a task that nothing awaits.
  void* context = nullptr;
  bool started = false;
};

template <class T>
struct Returning : PromiseBase {
  template <std::convertible_to<T> U = T>
  void return_value(U&& result) {
    value.emplace(std::forward<U>(result));
  }
  T result() {
    if (error) std::rethrow_exception(error);
    return std::move(*value);
  }

  std::optional<T> value;
};

template <>
struct Returning<void> : PromiseBase {
  void return_void() const noexcept {}
  void result() const {
    if (error) std::rethrow_exception(error);
  }
};

template <class T>
struct Promise : Returning<T> {
  Task<T> get_return_object() { return Task<T>(std::coroutine_handle<Promise>::from_promise(*this)); }
};

/// The strand of the coroutine at `handle`, if it is a Task.
template <class P>
const Strand* strand_of(std::coroutine_handle<P> handle) {
  if constexpr (std::derived_from<P, PromiseBase>) {
    return handle.promise().strand;
  } else {
    return nullptr;
  }
}

/// Lets the engine's own templates at a task that has yet to start, once.
struct Unstarted {
  template <class T>
  static std::coroutine_handle<Promise<T>> handle(const Task<T>& task) {
    if (!task.handle_ || std::exchange(task.handle_.promise().started, true)) throw_spent_task();
    return task.handle_;
  }
};

template <class T>
struct TaskAwaiter : std::suspend_always {
  std::coroutine_handle<Promise<T>> task;

  template <class P>
  std::coroutine_handle<> await_suspend(std::coroutine_handle<P> awaiting) {
    if (const Strand* strand = strand_of(awaiting)) task.promise().strand = strand;
    task.promise().continuation = awaiting;
    return transfer(awaiting, task);
  }
  T await_resume() { return task.promise().result(); }
};

/// Starts every task, and resumes when the last has ended.
template <class T>
struct AllAwaiter : std::suspend_always {
  std::vector<std::coroutine_handle<Promise<T>>> tasks;
  std::atomic<std::size_t> unfinished;

  template <class P>
  bool await_suspend(std::coroutine_handle<P> awaiting) {
    unfinished = tasks.size() + 1;
    for (const std::coroutine_handle<Promise<T>> task : tasks) {
      task.promise().own_strand.parent = strand_of(awaiting);
      task.promise().continuation = awaiting;
      task.promise().unfinished = &unfinished;
      task.resume();
    }
    return unfinished.fetch_sub(1) != 1;
  }
};

/// Runs `task` and all that it waits for on this thread.
void run_to_end(std::coroutine_handle<> task, PromiseBase& promise);

}  // namespace modstore::detail

namespace modstore {

/// A coroutine that starts when it is awaited, run or spawned, which may happen once. It passes on its exception.
/// Take its parameters by value, or see that what they refer to outlives it.
template <class T>
class [[nodiscard]] Task {
 public:
  using promise_type = detail::Promise<T>;

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  Task& operator=(Task other) noexcept {
    std::swap(handle_, other.handle_);
    return *this;
  }
  ~Task() {
    if (handle_) handle_.destroy();
  }

  detail::TaskAwaiter<T> operator co_await() const { return {{}, detail::Unstarted::handle(*this)}; }

 private:
  friend promise_type;
  friend detail::Unstarted;

  explicit Task(std::coroutine_handle<promise_type> handle) : handle_(handle) {}

  std::coroutine_handle<promise_type> handle_;
};

/// Runs `tasks` side by side, and gives their results in order. All run to their end even if some throw; then the
/// first one's exception is passed on.
template <class T>
Task<std::conditional_t<std::is_void_v<T>, void, std::vector<T>>> when_all(std::vector<Task<T>> tasks) {
  detail::AllAwaiter<T> all;
  all.tasks.reserve(tasks.size());
  for (const Task<T>& task : tasks) all.tasks.push_back(detail::Unstarted::handle(task));
  co_await all;
  if constexpr (std::is_void_v<T>) {
    for (const auto task : all.tasks) task.promise().result();
  } else {
    std::vector<T> results;
    results.reserve(tasks.size());
    for (const auto task : all.tasks) results.push_back(task.promise().result());
    co_return results;
  }
}

/// Starts `task` on this thread and returns when it first suspends: the way into a Task from a host's own event loop.
/// `on_done` gets the task's exception, or null, and must not throw.
void spawn(Task<> task, std::function<void(std::exception_ptr)> on_done);

}  // namespace modstore
