// What tests of the whole engine share: a pool on each medium, a tap on the operating system, and a count of space.
module;
#include <cstdlib>

export module modstore.test.pools;

import modstore;
import modstore.recovery;
import modstore.std;
export import modstore.test.scratch;

export namespace modstore::test {

enum class Device : std::uint8_t {
  pmem,                ///< Emulated, on a tmpfs.
  file_in_memory,      ///< The file medium where a sync costs nothing.
  disk,                ///< Through io_uring, where that is allowed.
  disk_without_uring,  ///< With MODSTORE_NO_URING=1.
};

inline constexpr std::array<Device, 2> fast_devices = {Device::pmem, Device::file_in_memory};
inline constexpr std::array<Device, 3> real_devices = {Device::pmem, Device::disk, Device::disk_without_uring};

/// The place of one pool, which is removed with it.
class TestPool {
 public:
  explicit TestPool(Device device = Device::pmem)
      : device_(device), scratch_(device >= Device::disk ? Backing::disk : Backing::memory) {}

  [[nodiscard]] const std::string& directory() const { return scratch_.directory(); }
  [[nodiscard]] std::string path() const { return scratch_.path("test.pool"); }

  [[nodiscard]] Engine open(Options options = {}) const {
    options.medium = device_ == Device::pmem ? Medium::pmem : Medium::file;
    if (device_ == Device::disk) ::unsetenv("MODSTORE_NO_URING");
    if (device_ == Device::disk_without_uring) ::setenv("MODSTORE_NO_URING", "1", 1);
    return Engine::open(path(), options);
  }

 private:
  Device device_;
  Scratch scratch_;
};

/// What a call threw. `code` is `no_error` if it returned.
struct Failure {
  static constexpr ErrorCode no_error{};

  ErrorCode code = no_error;
  std::string message;

  [[nodiscard]] bool says(std::string_view text) const { return message.find(text) != std::string::npos; }
};

Failure failure_of(const std::function<void()>& call) {
  try {
    call();
  } catch (const Error& error) {
    return {error.code(), error.what()};
  }
  return {};
}

ErrorCode code_of(const std::function<void()>& call) { return failure_of(call).code; }

ErrorCode code_of(const std::exception_ptr& error) {
  return error ? code_of([&] { std::rethrow_exception(error); }) : Failure::no_error;
}

/// The writer's own accounts, which a clean close saves, against a fresh walk of the pool.
struct Audit {
  std::uint64_t reachable_bytes = 0;  ///< The saved accounts themselves aside.
  std::uint64_t census_offset = 0;
  std::string discrepancy;  ///< Empty if the two agree on every unit and every count.
};

Audit audit(const std::string& path) {
  using namespace internal;
  const Pool pool(path, {});
  const CommitRecord record = choose_root(pool, ControlArea(pool)).record;
  std::optional<Census> saved = load_census(pool.reader(), record);
  if (!saved) return {.discrepancy = "no census was saved"};
  Census walked(pool.reader());
  count_reachable(pool.reader(), record.links(), walked);

  std::uint64_t reachable = 0;
  std::uint64_t leaked = 0;
  std::uint64_t unprotected = 0;
  for (std::uint64_t index = 0; index <= record.frontier / 64; ++index) {
    reachable += std::popcount(walked.used.word(index));
    leaked += std::popcount(saved->used.word(index) & ~walked.used.word(index));
    unprotected += std::popcount(walked.used.word(index) & ~saved->used.word(index));
  }
  std::uint64_t miscounted = saved->shared.size() == walked.shared.size() ? 0 : 1;
  walked.shared.for_each([&](Ref node, std::uint64_t links) {
    const std::uint64_t* counted = saved->shared.find(node);
    if (counted == nullptr || *counted != links) ++miscounted;
  });

  Audit result{(reachable - pool.reader().load(record.census).units()) * unit_size, record.census.offset(), {}};
  const auto note = [&](std::uint64_t count, const char* what) {
    if (count != 0) result.discrepancy.append(std::to_string(count)).append(what);
  };
  note(leaked, " units leaked; ");
  note(unprotected, " units free but reachable; ");
  note(miscounted, " nodes miscounted; ");
  note(walked.damaged, " nodes damaged; ");
  return result;
}

/// While it lives, it sees every drain and sync of the pools that are opened. It must outlive them.
class Tap final : public internal::System {
 public:
  Tap() : system_(internal::current_system()) { internal::replace_system(this); }
  ~Tap() override { internal::replace_system(&system_); }
  Tap(const Tap&) = delete;
  Tap& operator=(const Tap&) = delete;

  /// Drains and syncs, less one for each time that a file grew.
  [[nodiscard]] std::uint64_t ordering_points() const { return waits_ - growths_; }

  /// Called before each drain or sync, on its thread. It may block or throw. Set it while no commit is under way.
  std::function<void()> before_ordering_point;

  std::unique_ptr<internal::File> open(const std::string& path, bool writable) override {
    return tapped(system_.open(path, writable));
  }
  std::unique_ptr<internal::File> create(const std::string& path) override { return tapped(system_.create(path)); }
  std::uint64_t random() override { return system_.random(); }

 private:
  class TappedFile final : public internal::ForwardingFile {
   public:
    TappedFile(Tap& tap, std::unique_ptr<File> file) : ForwardingFile(std::move(file)), tap_(tap) {}

    void allocate(std::uint64_t size) override {
      real().allocate(size);
      ++tap_.growths_;
    }
    void write(std::span<const internal::Write> writes, bool then_sync) override {
      if (then_sync) tap_.note_wait();
      real().write(writes, then_sync);
    }
    void sync() override {
      tap_.note_wait();
      real().sync();
    }
    void drain() override {
      tap_.note_wait();
      real().drain();
    }

   private:
    Tap& tap_;
  };

  std::unique_ptr<internal::File> tapped(std::unique_ptr<internal::File> file) {
    if (!file) return nullptr;
    return std::make_unique<TappedFile>(*this, std::move(file));
  }

  void note_wait() {
    ++waits_;
    if (before_ordering_point) before_ordering_point();
  }

  System& system_;
  std::atomic<std::uint64_t> waits_ = 0;
  std::atomic<std::uint64_t> growths_ = 0;
};

}  // namespace modstore::test
