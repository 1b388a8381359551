// What a machine's storage holds at one instant, and the images that a power failure may leave of it.

export module modstore.crash.storage;

import modstore.std;
import modstore.format;

export namespace modstore::crash {

enum class Device : std::uint8_t { pmem, disk };

inline constexpr std::uint64_t word_size = 8;
inline constexpr std::uint64_t line_size = 64;
inline constexpr std::uint64_t sector_size = 512;

/// A stream of SplitMix64 numbers.
class Dice {
 public:
  explicit Dice(std::uint64_t seed) : state_(internal::mix(seed)) {}

  inline std::uint64_t next() { return internal::mix(state_ += 0x9e3779b97f4a7c15); }
  inline std::uint64_t below(std::uint64_t bound) { return next() % bound; }
  inline std::uint64_t between(std::uint64_t low, std::uint64_t high) { return low + below(high - low + 1); }
  /// Never, if `odds` is 0.
  inline bool one_in(std::uint64_t odds) { return odds != 0 && below(odds) == 0; }

 private:
  std::uint64_t state_;
};

/// What reaches the device whole or not at all: a word of persistent memory, or a sector of a disk.
struct Piece {
  std::uint64_t offset;
  std::string bytes;
};

struct StoredFile {
  std::string durable;  ///< As long as the file appears to be, with zeros past `durable_length`.
  std::uint64_t durable_length = 0;
  std::vector<Piece> lost;      ///< A failed sync left these readable. They will never be written.
  std::vector<Piece> unfenced;  ///< Oldest first. A place that was written twice is here twice.
};

struct Storage {
  using Names = std::map<std::string, std::size_t>;

  Device device = Device::pmem;
  std::vector<StoredFile> files;
  Names names;
  Names durable_names;
};

/// One thing that a power failure may keep or undo, whatever it does with the others.
struct Change {
  enum class Of : std::uint8_t { piece, half_length, length, names };

  Of of;
  std::size_t file = 0;
  const Piece* piece = nullptr;
};

/// Whether each change is kept.
using Choice = std::vector<std::uint8_t>;

/// The changes that are not durable in `storage`, which must outlive them.
std::vector<Change> changes_in(const Storage& storage) {
  std::vector<Change> changes;
  for (std::size_t index = 0; index < storage.files.size(); ++index) {
    const StoredFile& file = storage.files[index];
    for (const Piece& piece : file.unfenced) changes.push_back({Change::Of::piece, index, &piece});
    if (file.durable.size() == file.durable_length) continue;
    changes.push_back({Change::Of::half_length, index});
    changes.push_back({Change::Of::length, index});
  }
  if (storage.names != storage.durable_names) changes.push_back({Change::Of::names});
  return changes;
}

/// `storage` as if a process had been killed before it made some of the writes that are not yet fenced.
Storage with_writes_left_out(Storage storage, Dice& dice) {
  const std::uint64_t salt = dice.next();
  const std::uint64_t odds = std::uint64_t{2} << dice.below(3);
  const std::uint64_t grain = dice.one_in(2) ? line_size : internal::page_size;
  for (StoredFile& file : storage.files) {
    std::erase_if(file.unfenced, [&](const Piece& piece) { return Dice(salt + (piece.offset / grain)).one_in(odds); });
  }
  return storage;
}

/// How many of a crash point's images are tried.
struct Effort {
  /// Up to this many changes, every subset is tried. Up to this many cache lines or pages, every subset of those.
  std::size_t exhaustive_changes = 4;
  std::size_t exhaustive_blocks = 0;
  bool singles = false;  ///< Tries each change as the only one kept, and as the only one undone.
  std::size_t samples = 12;
};

/// Of what all subsets were tried.
enum class Coverage : std::uint8_t { nothing, lines, changes };

/// Picks subsets of a crash point's changes, none of them twice.
class Chooser {
 public:
  Chooser(Device device, std::span<const Change> changes, Dice& dice)
      : device_(device), changes_(changes), dice_(dice) {
    const std::uint64_t block_size = device == Device::pmem ? line_size : internal::page_size;
    std::map<std::pair<std::size_t, std::uint64_t>, std::size_t> numbers;
    for (const Change& change : changes) {
      const std::uint64_t place = change.piece != nullptr ? change.piece->offset / block_size : ~block_of_.size();
      block_of_.push_back(numbers.try_emplace({change.file, place}, numbers.size()).first->second);
    }
    blocks_ = numbers.size();
  }

  /// Calls `visit` with each choice.
  Coverage choose(const Effort& effort, const std::function<void(const Choice&)>& visit) {
    visit_ = &visit;
    const std::size_t count = changes_.size();
    if (count <= effort.exhaustive_changes) {
      for (std::uint64_t bits = 0; bits >> count == 0; ++bits) offer([&](std::size_t i) { return bits >> i & 1; });
      return Coverage::changes;
    }
    for (std::uint64_t bits = 0; blocks_ <= effort.exhaustive_blocks && bits >> blocks_ == 0; ++bits) {
      offer([&](std::size_t i) { return bits >> block_of_[i] & 1; });
    }
    for (std::size_t single = 0; effort.singles && single < count; ++single) {
      offer([&](std::size_t i) { return i == single; });
      offer([&](std::size_t i) { return i != single; });
    }
    offer([](std::size_t) { return true; });
    for (std::size_t sample = 0; sample < effort.samples; ++sample) offer_sample();
    return device_ == Device::pmem && blocks_ <= effort.exhaustive_blocks ? Coverage::lines : Coverage::nothing;
  }

 private:
  /// Tossing a coin for each change would nearly always tear the record, and then recovery has little to decide.
  void offer_sample() {
    const std::uint64_t salt = dice_.next();
    const std::uint64_t odds = std::uint64_t{2} << dice_.below(6);
    const std::size_t pick = dice_.below(changes_.size());
    const auto kept = [&](std::size_t index) { return internal::mix(salt + index) % odds != 0; };
    switch (dice_.below(8)) {
      case 0:
        return offer([&](std::size_t i) { return !kept(i); });
      case 1:
        return offer(kept);
      case 2:
        return offer([&](std::size_t i) { return kept(block_of_[i]); });
      case 3:
        return offer([&](std::size_t i) { return i != pick; });
      case 4:
        return offer([&](std::size_t i) { return block_of_[i] != block_of_[pick]; });
      case 5:
        return offer([&](std::size_t i) { return in_control_area(i) || kept(block_of_[i]); });
      case 6:
        return offer([&](std::size_t i) { return !in_control_area(i) || kept(i); });
      default:
        return offer([&](std::size_t i) { return (i < pick) == (salt % 2 == 0); });
    }
  }

  [[nodiscard]] bool in_control_area(std::size_t index) const {
    return changes_[index].piece != nullptr && changes_[index].piece->offset < internal::control_size;
  }

  template <class Keep>
  void offer(Keep keep) {
    choice_.resize(changes_.size());
    for (std::size_t i = 0; i < choice_.size(); ++i) choice_[i] = keep(i) ? 1 : 0;
    if (offered_.insert(internal::hash_bytes(choice_.data(), choice_.size())).second) (*visit_)(choice_);
  }

  Device device_;
  std::span<const Change> changes_;
  Dice& dice_;
  std::vector<std::size_t> block_of_;
  std::size_t blocks_ = 0;
  const std::function<void(const Choice&)>* visit_ = nullptr;
  Choice choice_;
  std::set<std::uint64_t> offered_;
};

}  // namespace modstore::crash
