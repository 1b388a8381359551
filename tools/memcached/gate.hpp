// Keeps other writers out while one has a commit to itself.
#pragma once

#include <coroutine>
#include <cstddef>
#include <deque>

#include "event_loop.hpp"

namespace memcached {

enum class Company : bool { shared, alone };

/// A readers-writer lock for the coroutines of one loop, which lets them in in the order of their arrival.
class Gate {
 public:
  /// `co_await` it once to enter. Its destruction leaves.
  class Pass {
   public:
    Pass(Gate& gate, Company company) : gate_(gate), company_(company) {}
    Pass(const Pass&) = delete;
    Pass& operator=(const Pass&) = delete;
    ~Pass() {
      if (inside_) gate_.leave();
    }

    bool await_ready() { return gate_.waiting_.empty() && gate_.admit(*this); }
    void await_suspend(std::coroutine_handle<> waiter) {
      waiter_ = waiter;
      gate_.waiting_.push_back(this);
    }
    void await_resume() const {}

   private:
    friend Gate;

    Gate& gate_;
    Company company_;
    bool inside_ = false;
    std::coroutine_handle<> waiter_;
  };

  explicit Gate(EventLoop& loop) : loop_(loop) {}

 private:
  bool admit(Pass& pass) {
    if (inside_ != 0 && (company_ == Company::alone || pass.company_ == Company::alone)) return false;
    ++inside_;
    company_ = pass.company_;
    pass.inside_ = true;
    return true;
  }

  void leave() {
    --inside_;
    for (; !waiting_.empty() && admit(*waiting_.front()); waiting_.pop_front()) loop_.post(waiting_.front()->waiter_);
  }

  EventLoop& loop_;
  std::size_t inside_ = 0;
  Company company_ = Company::shared;
  std::deque<Pass*> waiting_;
};

}  // namespace memcached
