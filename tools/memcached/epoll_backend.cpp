// Operations on epoll, for where io_uring is refused. A descriptor stays watched between operations, so a request and
// its reply cost one recv and one send.

#include <sys/epoll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <span>

#include "backend.hpp"
#include "socket.hpp"

namespace memcached {
namespace {

/// False if it would have to wait.
bool attempt(Operation& operation) {
  if (operation.kind == Operation::Kind::wait_readable) return true;
  const ssize_t moved = operation.kind == Operation::Kind::send
                            ? ::send(operation.descriptor, operation.bytes, operation.size, MSG_DONTWAIT | MSG_NOSIGNAL)
                            : ::recv(operation.descriptor, operation.bytes, operation.size, MSG_DONTWAIT);
  operation.result = moved < 0 ? -errno : moved;
  return operation.result != -EAGAIN && operation.result != -EINTR;
}

class EpollBackend final : public Backend {
 public:
  [[nodiscard]] std::string_view name() const override { return "epoll"; }

  void start(Operation& operation) override {
    const auto index = static_cast<std::size_t>(operation.descriptor);
    if (index >= watches_.size()) watches_.resize(index + 1);
    const bool sends = operation.kind == Operation::Kind::send;
    if (sends && attempt(operation)) {
      ended_at_once_.push_back(&operation);
    } else if (watch(operation.descriptor, sends ? EPOLLOUT : EPOLLIN)) {
      watches_[index].operation = &operation;
    } else {
      operation.result = -errno;
      ended_at_once_.push_back(&operation);
    }
  }

  void collect(bool block, std::vector<Operation*>& complete) override {
    const int timeout = block && ended_at_once_.empty() ? -1 : 0;
    complete.insert(complete.end(), ended_at_once_.begin(), ended_at_once_.end());
    ended_at_once_.clear();
    const int count = ::epoll_wait(epoll_.get(), events_.data(), static_cast<int>(events_.size()), timeout);
    if (count < 0 && errno != EINTR) throw_errno("wait on epoll");
    for (const epoll_event& event : std::span(events_).first(count < 0 ? 0 : count)) {
      Operation*& operation = watches_[event.data.fd].operation;
      if (operation == nullptr) {
        forget(event.data.fd);  // Or it would be reported at every turn until its next operation.
      } else if (attempt(*operation)) {
        complete.push_back(std::exchange(operation, nullptr));
      }
    }
  }

  void forget(int descriptor) noexcept override {
    if (static_cast<std::size_t>(descriptor) < watches_.size()) watch(descriptor, 0);
  }

 private:
  struct Watch {
    std::uint32_t events = 0;
    Operation* operation = nullptr;
  };

  bool watch(int descriptor, std::uint32_t events) {
    std::uint32_t& watched = watches_[descriptor].events;
    if (watched == events) return true;
    epoll_event event{.events = events, .data = {.fd = descriptor}};
    const int change = events == 0 ? EPOLL_CTL_DEL : watched == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD;
    if (::epoll_ctl(epoll_.get(), change, descriptor, &event) != 0) return false;
    watched = events;
    return true;
  }

  Descriptor epoll_{::epoll_create1(EPOLL_CLOEXEC), "create an epoll instance"};
  std::vector<Watch> watches_;  // By descriptor.
  std::vector<Operation*> ended_at_once_;
  std::array<epoll_event, 256> events_{};
};

}  // namespace

std::unique_ptr<Backend> make_epoll_backend() { return std::make_unique<EpollBackend>(); }

}  // namespace memcached
