// Operations on io_uring: one system call submits a whole turn of the loop and collects the next.

#include <liburing.h>
#include <poll.h>
#include <sys/socket.h>

#include <cerrno>

#include "backend.hpp"
#include "socket.hpp"

namespace memcached {
namespace {

class UringBackend final : public Backend {
 public:
  UringBackend() = default;
  UringBackend(const UringBackend&) = delete;
  UringBackend& operator=(const UringBackend&) = delete;
  ~UringBackend() override {
    if (open_) io_uring_queue_exit(&ring_);
  }

  bool open() {
    // Since Linux 6.1 the kernel can leave completion work until it is asked for, instead of interrupting the loop.
    recent_ = io_uring_queue_init(entries, &ring_, IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN) == 0;
    open_ = recent_ || io_uring_queue_init(entries, &ring_, 0) == 0;
    constexpr unsigned needed = IORING_FEAT_NODROP | IORING_FEAT_FAST_POLL;
    return open_ && (ring_.features & needed) == needed;
  }

  [[nodiscard]] std::string_view name() const override { return "io_uring"; }
  void start(Operation& operation) override { queued_.push_back(&operation); }
  void forget(int) noexcept override {}

  void collect(bool block, std::vector<Operation*>& complete) override {
    std::size_t prepared = 0;
    for (; prepared < queued_.size(); ++prepared) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      if (entry == nullptr) break;
      prepare(*entry, *queued_[prepared]);
    }
    queued_.erase(queued_.begin(), queued_.begin() + static_cast<std::ptrdiff_t>(prepared));

    const int result =
        block && queued_.empty() ? io_uring_submit_and_wait(&ring_, 1) : io_uring_submit_and_get_events(&ring_);
    if (result < 0 && result != -EINTR && result != -EAGAIN && result != -EBUSY) {
      errno = -result;
      throw_errno("submit to io_uring");
    }

    unsigned head = 0;
    unsigned seen = 0;
    io_uring_cqe* completion = nullptr;
    io_uring_for_each_cqe(&ring_, head, completion) {
      auto* operation = static_cast<Operation*>(io_uring_cqe_get_data(completion));
      operation->result = completion->res;
      (completion->res == -EINTR || completion->res == -EAGAIN ? queued_ : complete).push_back(operation);
      ++seen;
    }
    io_uring_cq_advance(&ring_, seen);
  }

 private:
  static constexpr unsigned entries = 1024;

  void prepare(io_uring_sqe& entry, Operation& operation) const {
    switch (operation.kind) {
      case Operation::Kind::wait_readable:
        io_uring_prep_poll_add(&entry, operation.descriptor, POLLIN);
        break;
      case Operation::Kind::receive:
        io_uring_prep_recv(&entry, operation.descriptor, operation.bytes, operation.size, 0);
        if (recent_) entry.ioprio |= IORING_RECVSEND_POLL_FIRST;  // The client has only just been answered.
        break;
      case Operation::Kind::send:
        io_uring_prep_send(&entry, operation.descriptor, operation.bytes, operation.size, MSG_NOSIGNAL);
        break;
    }
    io_uring_sqe_set_data(&entry, &operation);
  }

  io_uring ring_{};
  bool open_ = false;
  bool recent_ = false;
  std::vector<Operation*> queued_;
};

}  // namespace

std::unique_ptr<Backend> make_uring_backend() {
  auto backend = std::make_unique<UringBackend>();
  if (!backend->open()) return nullptr;
  return backend;
}

}  // namespace memcached
