// The containers that keep elements in the order given. Every operation takes O(log n) at worst, to base 32.

export module modstore:sequences;

import modstore.std;
import :access;
import :codec;
import :container;
import :iterator;
import :types;

namespace modstore::detail {

template <class Self, class T, Role R>
class SequenceBase : public Container<Self, R, ReadValue<T, R>> {
 public:
  using Container<Self, R, ReadValue<T, R>>::Container;

  [[nodiscard]] static TypeNames type_names() { return {{}, std::string(Codec<T>::name)}; }

 protected:
  inline void append(Argument<T> value) const { this->access_.push(BytesOf<T>(value)); }

  [[nodiscard]] inline std::optional<T> look_at(Access::End end) const {
    std::optional<T> value;
    this->access_.peek(end, into<T>(value));
    return value;
  }

  [[nodiscard]] inline std::optional<T> take_from(Access::End end) const {
    std::optional<T> value;
    this->access_.pop(end, into<T>(value));
    return value;
  }
};

}  // namespace modstore::detail

export namespace modstore {

/// Last in, first out. It iterates from the top down.
template <Storable T, Role R = Role::handle>
class Stack : public detail::SequenceBase<Stack<T, R>, T, R> {
 public:
  using Shadow = Stack<T, Role::shadow>;
  using View = Stack<T, Role::view>;
  static constexpr Kind kind = Kind::stack;

  using detail::SequenceBase<Stack, T, R>::SequenceBase;

  /// Nothing if the stack is empty.
  [[nodiscard]] inline std::optional<T> top() const { return this->look_at(detail::Access::End::back); }

  inline void push(detail::Argument<T> value) const
    requires(R != Role::view)
  {
    this->append(value);
  }

  /// Removes and returns the top; nothing if the stack is empty.
  inline std::optional<T> pop() const
    requires(R != Role::view)
  {
    return this->take_from(detail::Access::End::back);
  }
};

/// First in, first out. It iterates from the front.
template <Storable T, Role R = Role::handle>
class Queue : public detail::SequenceBase<Queue<T, R>, T, R> {
 public:
  using Shadow = Queue<T, Role::shadow>;
  using View = Queue<T, Role::view>;
  static constexpr Kind kind = Kind::queue;

  using detail::SequenceBase<Queue, T, R>::SequenceBase;

  /// Nothing if the queue is empty.
  [[nodiscard]] inline std::optional<T> front() const { return this->look_at(detail::Access::End::front); }

  inline void push(detail::Argument<T> value) const
    requires(R != Role::view)
  {
    this->append(value);
  }

  /// Removes and returns the front; nothing if the queue is empty.
  inline std::optional<T> pop() const
    requires(R != Role::view)
  {
    return this->take_from(detail::Access::End::front);
  }
};

/// Elements by index. An index past the end throws `out_of_range`.
template <Storable T, Role R = Role::handle>
class Vector : public detail::SequenceBase<Vector<T, R>, T, R> {
 public:
  using Shadow = Vector<T, Role::shadow>;
  using View = Vector<T, Role::view>;
  static constexpr Kind kind = Kind::vector;

  using detail::SequenceBase<Vector, T, R>::SequenceBase;

  [[nodiscard]] inline T at(std::size_t index) const {
    std::optional<T> value;
    this->access_.at(index, detail::into<T>(value));
    return std::move(*value);
  }

  /// Nothing if the vector is empty.
  [[nodiscard]] inline std::optional<T> back() const { return this->look_at(detail::Access::End::back); }

  inline void push_back(detail::Argument<T> value) const
    requires(R != Role::view)
  {
    this->append(value);
  }

  /// Removes and returns the last element; nothing if the vector is empty.
  inline std::optional<T> pop_back() const
    requires(R != Role::view)
  {
    return this->take_from(detail::Access::End::back);
  }

  inline void set(std::size_t index, detail::Argument<T> value) const
    requires(R != Role::view)
  {
    this->access_.set(index, detail::BytesOf<T>(value));
  }

  inline void swap(std::size_t first, std::size_t second) const
    requires(R != Role::view)
  {
    this->access_.swap(first, second);
  }
};

}  // namespace modstore
