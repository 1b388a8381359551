// A descriptor that a host's event loop can wait on.
module;
#include <sys/eventfd.h>
#include <unistd.h>

#include <cerrno>

export module modstore.medium:doorbell;

import modstore.std;
import modstore.format;

export namespace modstore::internal {

/// Any thread may use it.
class Doorbell {
 public:
  /// `path` is for the error.
  explicit Doorbell(const std::string& path) : number_(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
    if (number_ < 0) fail(ErrorCode::io, path, "cannot make a descriptor: " + std::generic_category().message(errno));
  }
  Doorbell(const Doorbell&) = delete;
  Doorbell& operator=(const Doorbell&) = delete;
  ~Doorbell() { ::close(number_); }

  [[nodiscard]] int descriptor() const { return number_; }

  /// The descriptor is readable from `ring` until `silence`.
  void ring() const { ::eventfd_write(number_, 1); }
  void silence() const {
    eventfd_t rings = 0;
    ::eventfd_read(number_, &rings);
  }

 private:
  int number_;
};

}  // namespace modstore::internal
