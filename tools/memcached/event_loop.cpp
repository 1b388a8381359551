#include "event_loop.hpp"

#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include <cstdlib>

namespace memcached {
namespace {

std::unique_ptr<Backend> choose_backend() {
  const char* refusal = std::getenv("MODSTORE_NO_URING");
  const bool refused = refusal != nullptr && *refusal != '\0' && std::string_view(refusal) != "0";
  std::unique_ptr<Backend> backend = refused ? nullptr : make_uring_backend();
  return backend ? std::move(backend) : make_epoll_backend();
}

}  // namespace

EventLoop::EventLoop()
    : backend_(choose_backend()),
      alarm_(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "create an eventfd"),
      alarm_wait_{Operation::Kind::wait_readable, alarm_.get()} {
  backend_->start(alarm_wait_);
}

void EventLoop::post(std::function<void()> job) {
  std::unique_lock lock(mutex_);
  posted_.push_back(std::move(job));
  if (!std::exchange(asleep_, false)) return;
  lock.unlock();
  ::eventfd_write(alarm_.get(), 1);
}

void EventLoop::run() {
  for (std::vector<Operation*> complete; !stopped_; complete.clear()) {
    backend_->collect(fall_asleep(), complete);
    {
      const std::scoped_lock lock(mutex_);
      asleep_ = false;
    }
    for (Operation* operation : complete) {
      if (operation != &alarm_wait_) {
        operation->waiter.resume();
        continue;
      }
      eventfd_t ignored = 0;
      ::eventfd_read(alarm_.get(), &ignored);
      backend_->start(alarm_wait_);
    }
    run_jobs();
  }
}

/// False if there are jobs to run.
bool EventLoop::fall_asleep() {
  const std::scoped_lock lock(mutex_);
  asleep_ = posted_.empty();
  return asleep_;
}

void EventLoop::run_jobs() {
  {
    const std::scoped_lock lock(mutex_);
    running_.swap(posted_);
  }
  for (const std::function<void()>& job : running_) job();
  running_.clear();
}

Timer::Timer(EventLoop& loop)
    : loop_(loop), descriptor_(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "create a timer") {}

/// Setting a timer also clears its past expirations, so it never needs to be read.
void Timer::set(std::chrono::nanoseconds time) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  const itimerspec setting{.it_value = {.tv_sec = seconds.count(), .tv_nsec = (time - seconds).count()}};
  if (::timerfd_settime(descriptor_.get(), 0, &setting, nullptr) != 0) throw_errno("set a timer");
}

}  // namespace memcached
