// The memory that shadows live in: handed out by bumping a pointer, and taken back all at once.

export module modstore.heap:arena;

import modstore.std;
import modstore.format;
import :memory;
import :poison;

export namespace modstore::internal {

class Arena {
 public:
  /// `size` is a multiple of a unit, and the memory is aligned to one.
  [[nodiscard]] inline void* allocate(std::size_t size) {
    void* memory = next_;
    if (size <= static_cast<std::size_t>(end_ - next_)) [[likely]] {
      next_ += size;
    } else {
      memory = allocate_slowly(size);
    }
    used_ += size;
    unpoison(memory, size);
    return memory;
  }

  /// Ends the life of everything allocated. A few chunks are kept, so that steady work never allocates.
  inline void reset() {
    if (next_chunk_ != 1 || !large_.empty()) [[unlikely]]
      return reset_slowly();
    next_ = end_ - size_of_chunk(0);
    poison(next_, size_of_chunk(0));
    used_ = 0;
  }

  [[nodiscard]] inline std::size_t used() const { return used_; }

 private:
  static constexpr std::size_t kept_chunks = 12;

  /// From 16 KiB to 256 KiB, so that a pool that sees only small commits takes little.
  static constexpr std::size_t size_of_chunk(std::size_t index) {
    return std::size_t{16} << 10 << std::min<std::size_t>(index, 4);
  }

  struct Free {
    void operator()(std::byte* memory) const { free_memory(memory); }
  };
  using Chunk = std::unique_ptr<std::byte, Free>;

  static Chunk new_chunk(std::size_t size) { return Chunk(static_cast<std::byte*>(allocate_memory(size, unit_size))); }

  [[gnu::noinline]] void reset_slowly() {
    large_.clear();
    if (chunks_.size() > kept_chunks) chunks_.resize(kept_chunks);
    used_ = 0;
    if (chunks_.empty()) return;
    for (std::size_t i = 0; i < std::min(next_chunk_, chunks_.size()); ++i) poison(chunks_[i].get(), size_of_chunk(i));
    next_chunk_ = 1;
    next_ = chunks_.front().get();
    end_ = next_ + size_of_chunk(0);
  }

  [[gnu::noinline]] void* allocate_slowly(std::size_t size) {
    const std::size_t chunk_size = size_of_chunk(next_chunk_);
    if (size > chunk_size / 4) return large_.emplace_back(new_chunk(size)).get();
    if (next_chunk_ == chunks_.size()) chunks_.push_back(new_chunk(chunk_size));
    std::byte* chunk = chunks_[next_chunk_++].get();
    next_ = chunk + size;
    end_ = chunk + chunk_size;
    return chunk;
  }

  std::byte* next_ = nullptr;
  std::byte* end_ = nullptr;
  std::size_t used_ = 0;
  std::size_t next_chunk_ = 0;
  std::vector<Chunk> chunks_;
  std::vector<Chunk> large_;
};

}  // namespace modstore::internal
