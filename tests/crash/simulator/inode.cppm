// One simulated file: what reading it gives, what the device holds, and who has locked it.

export module modstore.crash.inode;

import modstore.std;
import modstore.medium;
import modstore.crash.storage;

export namespace modstore::crash {

/// The largest that a simulated file can get. The engine sizes its tables by it, so it is small.
inline constexpr std::uint64_t file_capacity = std::uint64_t{2} << 20;

/// Byte-range locks, as Linux keeps them for open files.
class Locks {
 public:
  bool set(const void* holder, internal::LockRange range, internal::LockMode mode) {
    const Held wanted{holder, range.start, end_of(range), mode == internal::LockMode::exclusive};
    if (mode != internal::LockMode::none && in_the_way(wanted) != nullptr) return false;
    for (std::size_t i = 0, count = held_.size(); i < count; ++i) {
      const Held lock = held_[i];
      if (lock.holder != holder || !lock.overlaps(wanted)) continue;
      held_[i].end = wanted.start;
      held_.push_back({holder, wanted.end, lock.end, lock.exclusive});
    }
    std::erase_if(held_, [](const Held& lock) { return lock.start >= lock.end; });
    if (mode != internal::LockMode::none) held_.push_back(wanted);
    return true;
  }

  [[nodiscard]] std::optional<internal::LockRange> find(const void* asker, internal::LockRange range) const {
    const Held* lock = in_the_way({asker, range.start, end_of(range), true});
    if (lock == nullptr) return std::nullopt;
    return internal::LockRange{lock->start, lock->end == infinity ? 0 : lock->end - lock->start};
  }

 private:
  static constexpr std::uint64_t infinity = ~std::uint64_t{0};

  struct Held {
    const void* holder;
    std::uint64_t start;
    std::uint64_t end;
    bool exclusive;

    [[nodiscard]] bool overlaps(const Held& other) const { return start < other.end && other.start < end; }
  };

  static std::uint64_t end_of(internal::LockRange range) {
    return range.length == 0 ? infinity : range.start + range.length;
  }

  [[nodiscard]] const Held* in_the_way(const Held& wanted) const {
    for (const Held& lock : held_) {
      if (lock.holder != wanted.holder && lock.overlaps(wanted) && (lock.exclusive || wanted.exclusive)) return &lock;
    }
    return nullptr;
  }

  std::vector<Held> held_;
};

class Inode {
 public:
  /// One that is not `tracked` keeps only what reading gives. That is enough where no crash will follow.
  Inode(Device device, bool tracked) : device_(device), tracked_(tracked) {
    if (spare_memory().empty()) spare_memory().push_back(std::make_unique_for_overwrite<Memory>());
    memory_ = std::move(spare_memory().back());
    spare_memory().pop_back();
  }
  Inode(const Inode&) = delete;
  Inode& operator=(const Inode&) = delete;
  ~Inode() { spare_memory().push_back(std::move(memory_)); }

  [[nodiscard]] inline std::byte* data() const { return memory_->bytes.data(); }
  [[nodiscard]] inline std::uint64_t length() const { return length_; }
  [[nodiscard]] inline Locks& locks() { return locks_; }

  // After a power failure: `load`, then `show` the pieces that were kept, then `settle`.
  void load(const StoredFile& file) {
    length_ = file.durable.size();
    std::memcpy(data(), file.durable.data(), length_);
  }
  inline void show(const Piece& piece) const {
    std::memcpy(data() + piece.offset, piece.bytes.data(), piece.bytes.size());
  }
  void settle(std::uint64_t length) {
    length_ = length;
    if (tracked_) stored_ = {.durable = copy_of(0, length), .durable_length = length};
  }

  /// After a kill all is still readable, and nothing has become durable. The dead thread's flushes await no drain.
  void resume(const StoredFile& file) {
    load(file);
    for (const Piece& piece : file.lost) show(piece);
    for (const Piece& piece : file.unfenced) show(piece);
    stored_ = file;
    if (device_ == Device::pmem) stored_.unfenced.clear();
  }

  [[nodiscard]] StoredFile capture() const {
    StoredFile file = stored_;
    if (device_ == Device::pmem) find_unfenced_words(file.unfenced);
    return file;
  }

  void lengthen(std::uint64_t length) {
    std::memset(data() + length_, 0, length - length_);
    length_ = length;
    if (tracked_) stored_.durable.resize(length);
  }

  /// Takes effect on the device at once, which is the worst that can happen to what still needs the bytes.
  void erase(std::uint64_t offset, std::uint64_t size) {
    std::memset(data() + offset, 0, size);
    if (!tracked_) return;
    stored_.durable.replace(offset, size, size, '\0');
    const auto inside = [&](const Piece& piece) { return piece.offset - offset < size; };
    for (std::vector<Piece>* pieces : {&stored_.lost, &stored_.unfenced, &written_}) std::erase_if(*pieces, inside);
  }

  /// As `erase`.
  void shorten(std::uint64_t length) {
    erase(length, length_ - length);
    length_ = length;
    if (!tracked_) return;
    stored_.durable.resize(length);
    stored_.durable_length = std::min(stored_.durable_length, length);
  }

  /// With `dropped`, the bytes are readable and never reach a disk.
  void write(std::uint64_t offset, std::span<const std::byte> bytes, bool dropped) {
    if (offset + bytes.size() > length_) lengthen(offset + bytes.size());
    if (tracked_ && device_ == Device::disk) return write_sectors(offset, bytes, dropped);
    std::memcpy(data() + offset, bytes.data(), bytes.size());
    if (tracked_) written_.push_back({offset, copy_of(offset, bytes.size())});
  }

  /// Leaves stores to the mapping as they are: only a flush and a drain make those durable.
  void sync() {
    for (const Piece& piece : std::exchange(written_, {})) persist(piece);
    for (const Piece& piece : std::exchange(stored_.unfenced, {})) persist(piece);
    stored_.durable_length = length_;
  }

  /// As Linux does, counts every dirty sector as clean, whether or not it was written.
  void fail_sync(Dice& dice) {
    const std::uint64_t salt = dice.next();
    const std::uint64_t odds = dice.between(1, 3);
    for (Piece& piece : std::exchange(stored_.unfenced, {})) {
      if (Dice(salt + piece.offset).one_in(odds)) {
        stored_.lost.push_back(std::move(piece));
      } else {
        persist(piece);
      }
    }
  }

  /// Has the page cache let go of some of the sectors that it wrongly takes for clean.
  void evict(Dice& dice) {
    const std::uint64_t salt = dice.next();
    const std::uint64_t odds = dice.between(1, 3);
    std::erase_if(stored_.lost, [&](const Piece& piece) {
      if (!Dice(salt + piece.offset).one_in(odds)) return false;
      std::memcpy(data() + piece.offset, &stored_.durable[piece.offset], piece.bytes.size());
      return true;
    });
  }

  void flush(std::uint64_t offset, std::uint64_t size) {
    if (!tracked_ || device_ != Device::pmem) return;
    const std::uint64_t start = offset / line_size * line_size;
    const std::uint64_t end = (offset + size + line_size - 1) / line_size * line_size;
    flushed_.push_back({std::this_thread::get_id(), {start, copy_of(start, end - start)}});
  }

  /// Makes what this thread flushed durable, as it was when it was flushed.
  void drain() {
    std::erase_if(flushed_, [&](const Flushed& flushed) {
      if (flushed.thread != std::this_thread::get_id()) return false;
      persist(flushed.lines);
      return true;
    });
  }

 private:
  struct alignas(4096) Memory {
    std::array<std::byte, file_capacity> bytes;
  };

  struct Flushed {
    std::thread::id thread;
    Piece lines;
  };

  /// Fresh memory costs a page fault a page, which would be most of the cost of an image.
  static std::vector<std::unique_ptr<Memory>>& spare_memory() {
    static std::vector<std::unique_ptr<Memory>> spare;
    return spare;
  }

  [[nodiscard]] std::string copy_of(std::uint64_t offset, std::uint64_t size) const {
    return {reinterpret_cast<const char*>(data() + offset), size};
  }

  void persist(const Piece& piece) { stored_.durable.replace(piece.offset, piece.bytes.size(), piece.bytes); }

  void write_sectors(std::uint64_t offset, std::span<const std::byte> bytes, bool dropped) {
    while (!bytes.empty()) {
      const std::uint64_t sector = offset / sector_size * sector_size;
      const std::uint64_t size = std::min<std::uint64_t>(bytes.size(), sector + sector_size - offset);
      const bool was_lost = std::erase_if(stored_.lost, [&](const Piece& lost) { return lost.offset == sector; }) != 0;
      if (was_lost || std::memcmp(data() + offset, bytes.data(), size) != 0) {
        std::memcpy(data() + offset, bytes.data(), size);
        (dropped ? stored_.lost : stored_.unfenced)
            .push_back({sector, copy_of(sector, std::min(sector_size, length_ - sector))});
      }
      offset += size;
      bytes = bytes.subspan(size);
    }
  }

  /// Stores go straight to the mapping, so they are found by comparing it with the device.
  void find_unfenced_words(std::vector<Piece>& words) const {
    const auto differs = [&](const void* bytes, std::uint64_t offset, std::uint64_t size) {
      return std::memcmp(bytes, data() + offset, size) != 0;
    };
    std::set<std::uint64_t> overwritten;
    for (const auto& [thread, lines] : flushed_) {
      for (std::uint64_t at = 0; at < lines.bytes.size(); at += word_size) {
        if (!differs(&lines.bytes[at], lines.offset + at, word_size)) continue;
        words.push_back({lines.offset + at, lines.bytes.substr(at, word_size)});
        overwritten.insert(lines.offset + at);
      }
    }
    for (std::uint64_t block = 0; block < length_; block += sector_size) {
      const std::uint64_t end = std::min(block + sector_size, length_);
      if (overwritten.empty() && !differs(&stored_.durable[block], block, end - block)) continue;
      for (std::uint64_t at = block; at < end; at += word_size) {
        if (differs(&stored_.durable[at], at, word_size) || overwritten.contains(at)) {
          words.push_back({at, copy_of(at, word_size)});
        }
      }
    }
  }

  Device device_;
  bool tracked_;
  std::unique_ptr<Memory> memory_;
  std::uint64_t length_ = 0;
  StoredFile stored_;
  std::vector<Piece> written_;  // To persistent memory through the file, since the last sync.
  std::vector<Flushed> flushed_;
  Locks locks_;
};

}  // namespace modstore::crash
