// The bytes that a connection has received and not yet parsed.
#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <span>
#include <string_view>

namespace memcached {

/// It grows only as bytes arrive, never on a client's word, and gives back what a large request took.
class InputBuffer {
 public:
  /// Room to receive into, never empty. It ends the life of all views of the buffer.
  std::span<char> space() {
    const bool was_filled = end_ == capacity_;
    if (unread_.size() == capacity_ || (was_filled && capacity_ < pipeline_capacity)) {
      move_to(capacity_ == 0 ? first_capacity : 2 * capacity_);
    } else if (capacity_ > pipeline_capacity && unread_.size() < first_capacity) {
      move_to(pipeline_capacity);
    } else if (unread_.data() != bytes_.get()) {
      std::memmove(bytes_.get(), unread_.data(), unread_.size());
    }
    end_ = unread_.size();
    unread_ = {bytes_.get(), end_};
    return {bytes_.get() + end_, capacity_ - end_};
  }

  /// Says that `size` bytes were put into the last `space`.
  void received(std::size_t size) {
    end_ += size;
    unread_ = {bytes_.get(), end_};
  }

  /// Removing a prefix from this consumes it.
  std::string_view& unread() { return unread_; }

 private:
  static constexpr std::size_t first_capacity = std::size_t{4} << 10;
  /// A client that keeps the buffer filled gets this much, so that more of its requests share a commit.
  static constexpr std::size_t pipeline_capacity = std::size_t{256} << 10;

  void move_to(std::size_t capacity) {
    auto bytes = std::make_unique_for_overwrite<char[]>(capacity);
    unread_.copy(bytes.get(), unread_.size());
    bytes_ = std::move(bytes);
    capacity_ = capacity;
  }

  std::unique_ptr<char[]> bytes_;
  std::size_t capacity_ = 0;
  std::size_t end_ = 0;
  std::string_view unread_;
};

}  // namespace memcached
