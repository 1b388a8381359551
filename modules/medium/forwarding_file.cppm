// The base of a file that watches or changes some of the calls to another.

export module modstore.medium:forwarding_file;

import modstore.std;
import :system;

export namespace modstore::internal {

class ForwardingFile : public File {
 public:
  explicit ForwardingFile(std::shared_ptr<File> real) : real_(std::move(real)) {}

  std::uint64_t size() override { return real().size(); }
  bool read(std::uint64_t offset, std::span<std::byte> bytes) override { return real().read(offset, bytes); }
  void allocate(std::uint64_t size) override { real().allocate(size); }
  void truncate(std::uint64_t size) override { real().truncate(size); }
  void punch(std::uint64_t offset, std::uint64_t size) override { real().punch(offset, size); }
  void refill(std::uint64_t offset, std::uint64_t size) override { real().refill(offset, size); }
  void claim_blocks() override { real().claim_blocks(); }
  void write(std::span<const Write> writes, bool then_sync) override { real().write(writes, then_sync); }
  void sync() override { real().sync(); }
  bool is_pmem() override { return real().is_pmem(); }
  std::span<std::byte> map(std::uint64_t length, bool writable) override { return real().map(length, writable); }
  bool mapping_may_lag() override { return real().mapping_may_lag(); }
  void stop_read_ahead() override { real().stop_read_ahead(); }
  void populate(std::uint64_t offset, std::uint64_t size) override { real().populate(offset, size); }
  void flush(std::span<const Lines> runs) override { real().flush(runs); }
  void drain() override { real().drain(); }
  bool lock(LockRange range, LockMode mode) override { return real().lock(range, mode); }
  std::optional<LockRange> find_lock(LockRange range) override { return real().find_lock(range); }
  bool is_at(const std::string& path) override { return real().is_at(path); }
  Whereabouts whereabouts() override { return real().whereabouts(); }
  bool link(const std::string& path, bool replace) override { return real().link(path, replace); }
  void sync_name(const std::string& path) override { real().sync_name(path); }

 protected:
  /// Asked once for each call that is passed on.
  virtual File& real() { return *real_; }

 private:
  std::shared_ptr<File> real_;
};

}  // namespace modstore::internal
