// What nearly every test needs: a directory of its own, and random numbers that a failure can be replayed from.
#pragma once

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <string>
#include <string_view>
#include <system_error>

namespace modstore::test {

/// `memory` is a tmpfs, where a sync costs nothing. `disk` is TMPDIR or /tmp.
enum class Backing : std::uint8_t { memory, disk };

/// A new, empty directory that is removed with all that it holds.
class Scratch {
 public:
  explicit Scratch(Backing backing = Backing::memory) {
    if (backing == Backing::memory && make_under("/dev/shm")) return;
    if (!make_under(std::filesystem::temp_directory_path())) {
      throw std::system_error(errno, std::generic_category(), "cannot make " + directory_);
    }
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() {
    std::error_code ignored;
    std::filesystem::remove_all(directory_, ignored);
  }

  [[nodiscard]] const std::string& directory() const { return directory_; }
  [[nodiscard]] std::string path(std::string_view name) const { return directory_ + '/' + std::string(name); }

 private:
  bool make_under(const std::string& parent) {
    directory_ = parent + "/modstore-test-XXXXXX";
    return ::mkdtemp(directory_.data()) != nullptr;
  }

  std::string directory_;
};

/// The seed of this run: MODSTORE_SEED, or a fixed default.
inline std::uint64_t seed() {
  const char* text = std::getenv("MODSTORE_SEED");
  return text != nullptr && *text != '\0' ? std::stoull(text, nullptr, 0) : 20200316;
}

/// A SplitMix64 generator that starts from `seed()`. Each `stream` is a sequence of its own. It can drive
/// std::shuffle and the standard distributions.
class Random {
 public:
  using result_type = std::uint64_t;

  explicit Random(std::uint64_t stream = 0) : state_(seed() ^ (stream * 0xd1342543de82ef95)) {}

  static constexpr result_type min() { return 0; }
  static constexpr result_type max() { return ~result_type{0}; }

  result_type operator()() {
    std::uint64_t value = state_ += 0x9e3779b97f4a7c15;
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
  }

  /// A number in [0, bound). `bound` is not 0.
  std::uint64_t below(std::uint64_t bound) { return (*this)() % bound; }
  /// A number in [low, high].
  std::uint64_t between(std::uint64_t low, std::uint64_t high) { return low + below(high - low + 1); }
  bool one_in(std::uint64_t odds) { return below(odds) == 0; }

  std::string bytes(std::size_t size) {
    std::string text(size, '\0');
    for (char& byte : text) byte = static_cast<char>((*this)());
    return text;
  }

 private:
  std::uint64_t state_;
};

}  // namespace modstore::test
