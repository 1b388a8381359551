// Running tasks.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore::detail {
  namespace {

  thread_local const Strand* running_strand = nullptr;

  /// A loop that resumes coroutines one after another, each of which names the next as it suspends.
  struct Trampoline {
    std::coroutine_handle<> running;
    std::coroutine_handle<> next;
  };

  thread_local Trampoline* innermost_trampoline = nullptr;

  struct Spawned {
    Task<> task;
    const PromiseBase& promise;
    std::function<void(std::exception_ptr)> on_done;
  };

  /// Resumes `task` from code that may itself be a task.
  void start(std::coroutine_handle<> task) {
    const Strand* outer = running_strand;
    task.resume();
    running_strand = outer;
  }

  }  // namespace

  void enter_strand(const Strand* strand) noexcept { running_strand = strand; }
  const Strand* current_strand() noexcept { return running_strand; }

  void resume_on_trampoline(std::coroutine_handle<> from, std::coroutine_handle<> to) noexcept {
    Trampoline* const outer = innermost_trampoline;
    if (outer != nullptr && outer->running == from) {
      *outer = {.running = nullptr, .next = to};
      return;
    }
    Trampoline own{.running = nullptr, .next = to};
    innermost_trampoline = &own;
    while (own.next) {
      own.running = std::exchange(own.next, nullptr);
      own.running.resume();
    }
    innermost_trampoline = outer;
  }

  void* allocate_frame(std::size_t size) { return internal::allocate_memory(size, __STDCPP_DEFAULT_NEW_ALIGNMENT__); }
  void free_frame(void* frame) noexcept { internal::free_memory(frame); }

  void throw_spent_task() { throw Error(ErrorCode::misuse, "a task can be awaited, run or spawned only once"); }

  void run_to_end(std::coroutine_handle<> task, PromiseBase & promise) {
    if (internal::Loop::is_running()) {
      throw Error(ErrorCode::misuse, "engine.run was called inside engine.run; use co_await on the task instead");
    }
    const auto loop = std::make_shared<internal::Loop>();
    promise.own_strand.parent = running_strand;
    promise.context = loop.get();
    promise.on_done = [](void* context) noexcept { static_cast<internal::Loop*>(context)->finish(); };
    internal::Loop::run(loop, [&] { start(task); });
    running_strand = promise.own_strand.parent;
  }

}  // namespace modstore::detail

extern "C++" namespace modstore {
  void spawn(Task<> task, std::function<void(std::exception_ptr)> on_done) {
    const auto handle = detail::Unstarted::handle(task);
    handle.promise().context = new detail::Spawned{std::move(task), handle.promise(), std::move(on_done)};
    handle.promise().on_done = [](void* context) noexcept {
      std::unique_ptr<detail::Spawned> spawned(static_cast<detail::Spawned*>(context));
      const std::exception_ptr error = spawned->promise.error;
      const std::function<void(std::exception_ptr)> report = std::move(spawned->on_done);
      spawned.reset();  // The task's parameters are gone by the time that its end is reported.
      // A coroutine that `report` starts may get the address of the freed frame, and must not be taken for it.
      detail::Trampoline* const trampoline = std::exchange(detail::innermost_trampoline, nullptr);
      if (report) report(error);
      detail::innermost_trampoline = trampoline;
    };
    detail::start(handle);
  }

}  // namespace modstore
