// What the pools of a machine should hold, in standard containers; and random updates, made to both alike.

export module modstore.crash.model;

import modstore.std;
import modstore;
import modstore.format;
import modstore.crash.storage;

export namespace modstore::crash {

struct Container {
  Kind kind = Kind::map;
  std::map<std::string, std::string> entries;
  std::deque<std::string> items;  ///< From the front, or from the bottom of a stack.
};

using Containers = std::map<std::string, Container>;

struct PoolModel {
  Containers containers;
  std::map<std::string, Containers> snapshots;
};

/// By path.
using World = std::map<std::string, PoolModel>;

/// A hash of all that some pools hold, in whatever order it is told of it.
class Summary {
 public:
  inline void pool(std::string_view path) { value_ += directory_ = pool_ = hash(path, 1); }
  inline void snapshot(std::string_view name) { value_ += directory_ = hash(name, pool_); }
  inline void container(std::string_view name, Kind kind) {
    value_ += container_ = hash(name, ~directory_ + static_cast<std::uint64_t>(kind));
  }
  /// Elements have a key or an index, and 0 or nothing for the other.
  inline void element(std::string_view key, std::uint64_t index, std::string_view value) {
    value_ += hash(value, hash(key, container_ + index));
  }

  [[nodiscard]] inline std::uint64_t value() const { return value_; }

 private:
  static inline std::uint64_t hash(std::string_view bytes, std::uint64_t seed) {
    return internal::mix(internal::hash_bytes(bytes.data(), bytes.size()) ^ internal::mix(seed));
  }

  std::uint64_t value_ = 0;
  std::uint64_t pool_ = 0;
  std::uint64_t directory_ = 0;
  std::uint64_t container_ = 0;
};

/// Adds what `engine` shows through the public API to `summary`.
void summarise(const std::string& path, const Engine& engine, Summary& summary);
[[nodiscard]] std::uint64_t summary_of(const World& world);

inline constexpr std::array<Kind, 6> all_kinds = {Kind::map,   Kind::set,    Kind::stack,
                                                  Kind::queue, Kind::vector, Kind::ordered_map};

/// What random updates are like.
struct Mix {
  std::optional<Kind> kind;       ///< Every kind, if there is none.
  std::uint64_t keys = 24;        ///< How many different ones there are.
  std::uint64_t large_odds = 16;  ///< One value in this many is up to `large_size` bytes long.
  std::uint64_t large_size = 1500;
  std::uint64_t removal_percent = 35;
  std::uint64_t wholesale_odds = 20;  ///< One update in this many clears, drops, clones or renames a container.
  std::uint64_t snapshot_odds = 0;    ///< One in this many creates, restores or drops a named snapshot.
};

/// Makes one random update to `tx`, and the same to `model`.
void update_at_random(Transaction& tx, PoolModel& model, const Mix& mix, Dice& dice);

/// As above, through a handle and so as a commit of its own, to the elements of a container that is there already.
/// `expect` is called once `model` has the update, and before the pool does.
void update_alone(Engine& engine, PoolModel& model, const Mix& mix, Dice& dice, const std::function<void()>& expect);

}  // namespace modstore::crash
