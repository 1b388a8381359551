// pools.hpp as a module, and those of its parts that need the library's own modules.
module;
#include "pools.hpp"

export module modstore.test.pools;

import modstore.recovery;
import modstore.std;
export import modstore.test.scratch;

export namespace modstore::test {

using test::audit, test::Audit, test::code_of, test::Device, test::Failure, test::failure_of, test::fast_devices,
    test::real_devices, test::Tap, test::TestPool;

}  // namespace modstore::test

extern "C++" namespace modstore::test {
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

  class Tap::TappedSystem final : public internal::System {
   public:
    explicit TappedSystem(const Tap& tap) : tap_(tap), system_(internal::current_system()) {
      internal::replace_system(this);
    }
    ~TappedSystem() override { internal::replace_system(&system_); }
    TappedSystem(const TappedSystem&) = delete;
    TappedSystem& operator=(const TappedSystem&) = delete;

    [[nodiscard]] std::uint64_t ordering_points() const { return waits_ - growths_; }

    std::unique_ptr<internal::File> open(const std::string& path, bool writable) override {
      return tapped(system_.open(path, writable));
    }
    std::unique_ptr<internal::File> create(const std::string& path) override { return tapped(system_.create(path)); }
    std::uint64_t random() override { return system_.random(); }

   private:
    class TappedFile final : public internal::ForwardingFile {
     public:
      TappedFile(TappedSystem& owner, std::unique_ptr<File> file) : ForwardingFile(std::move(file)), owner_(owner) {}

      void allocate(std::uint64_t size) override {
        real().allocate(size);
        ++owner_.growths_;
      }
      void write(std::span<const internal::Write> writes, bool then_sync) override {
        if (then_sync) owner_.note_wait();
        real().write(writes, then_sync);
      }
      void sync() override {
        owner_.note_wait();
        real().sync();
      }
      void drain() override {
        owner_.note_wait();
        real().drain();
      }

     private:
      TappedSystem& owner_;
    };

    std::unique_ptr<internal::File> tapped(std::unique_ptr<internal::File> file) {
      if (!file) return nullptr;
      return std::make_unique<TappedFile>(*this, std::move(file));
    }

    void note_wait() {
      ++waits_;
      if (tap_.before_ordering_point) tap_.before_ordering_point();
    }

    const Tap& tap_;
    System& system_;
    std::atomic<std::uint64_t> waits_ = 0;
    std::atomic<std::uint64_t> growths_ = 0;
  };

  Tap::Tap() : system_(std::make_unique<TappedSystem>(*this)) {}
  Tap::~Tap() = default;
  std::uint64_t Tap::ordering_points() const { return system_->ordering_points(); }

}  // namespace modstore::test
