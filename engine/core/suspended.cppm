export module modstore.core:suspended;

import modstore.std;
import modstore.commit;
import modstore.api;

export extern "C++" namespace modstore::detail {
  /// A suspended coroutine. It lives apart from the frame, so that a host may destroy the frame while it waits.
  class Suspended : public internal::Waiter {
   public:
    explicit Suspended(std::coroutine_handle<> handle) : handle_(handle) { loop = internal::Loop::current(); }

    void run() noexcept override {
      if (handle_) handle_.resume();
    }
    void cancel() { handle_ = nullptr; }

   protected:
    std::coroutine_handle<> handle_;
  };

}  // namespace modstore::detail
