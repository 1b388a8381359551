// A device with bad sectors, under a process that may be killed.
module;
#include <sys/mman.h>

export module modstore.test.damage:faulty_device;

import modstore.std;
import modstore.recovery;
import :files;

export namespace modstore::test {

/// While it lives, the library's files lie on a device that misbehaves as its members say.
class FaultyDevice final : public internal::System {
 public:
  /// What ends an operation when `changes_left` runs out.
  struct Killed : std::exception {};

  FaultyDevice() { internal::replace_system(this); }
  ~FaultyDevice() override { internal::replace_system(&real_); }

  /// Pages of opened files that fail `read` and end the process when their mapping is touched, until they are written
  /// whole.
  std::set<std::uint64_t> bad_pages;
  /// Writes, syncs, growths and links that still succeed.
  std::uint64_t changes_left = ~std::uint64_t{0};

  std::unique_ptr<internal::File> open(const Text& path, bool writable) override {
    std::unique_ptr<internal::File> file = real_.open(path, writable);
    return file ? std::make_unique<File>(*this, std::move(file), bad_pages) : nullptr;
  }
  std::unique_ptr<internal::File> create(const Text& path) override {
    return std::make_unique<File>(*this, real_.create(path), no_pages_);
  }
  std::uint64_t random() override { return real_.random(); }

 private:
  class File final : public internal::ForwardingFile {
   public:
    File(FaultyDevice& device, std::unique_ptr<internal::File> file, std::set<std::uint64_t>& bad)
        : ForwardingFile(std::move(file)), device_(device), bad_(bad) {}

    bool read(std::uint64_t offset, std::span<std::byte> bytes) override {
      return !touches_bad_page(offset, bytes.size()) && real().read(offset, bytes);
    }
    void write(std::span<const internal::Write> writes, bool then_sync) override {
      for (const internal::Write& one : writes) {
        change();
        if (one.offset % page == 0 && one.bytes.size() == page && bad_.erase(one.offset / page) != 0) {
          ::mprotect(mapping_ + one.offset, page, PROT_READ);
        }
        if (touches_bad_page(one.offset, one.bytes.size()))
          throw Error(ErrorCode::io, "part of a bad page was written");
        real().write({&one, 1}, false);
      }
      if (then_sync) sync();
    }
    std::span<std::byte> map(std::uint64_t length, bool writable) override {
      const std::span<std::byte> mapping = real().map(length, writable);
      mapping_ = mapping.data();
      for (const std::uint64_t bad : bad_) ::mprotect(mapping_ + (bad * page), page, PROT_NONE);
      return mapping;
    }
    void allocate(std::uint64_t size) override { change().allocate(size); }
    void sync() override { change().sync(); }
    bool link(const Text& path, bool replace) override { return change().link(path, replace); }
    void sync_name(const Text& path) override { change().sync_name(path); }
    bool is_pmem() override { return false; }

   private:
    static constexpr std::uint64_t page = internal::page_size;

    [[nodiscard]] bool touches_bad_page(std::uint64_t offset, std::uint64_t size) const {
      const auto bad = bad_.lower_bound(offset / page);
      return bad != bad_.end() && *bad * page < offset + size;
    }
    internal::File& change() {
      if (device_.changes_left == 0) throw Killed{};
      --device_.changes_left;
      return real();
    }

    FaultyDevice& device_;
    std::set<std::uint64_t>& bad_;
    std::byte* mapping_ = nullptr;
  };

  internal::System& real_ = internal::current_system();
  std::set<std::uint64_t> no_pages_;
};

}  // namespace modstore::test
