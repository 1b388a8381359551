#include "harness.hpp"

#include <csignal>
#include <optional>
#include <span>

import modstore.recovery;

namespace modstore::test {
namespace {

using internal::File;
using internal::LockMode;
using internal::LockRange;

class TappedFile final : public internal::ForwardingFile {
 public:
  TappedFile(std::unique_ptr<File> file, std::string path, std::shared_ptr<CallTap::Hook> hook)
      : ForwardingFile(std::move(file)), path_(std::move(path)), hook_(std::move(hook)) {}

  void allocate(std::uint64_t size) override { at(Call::allocate).allocate(size); }
  void write(std::span<const internal::Write> writes, bool then_sync) override {
    for (const internal::Write& one : writes) at(Call::write).write({&one, 1}, false);
    if (then_sync) sync();
  }
  void sync() override { at(Call::sync).sync(); }
  void flush(std::span<const internal::Lines> runs) override { at(Call::flush).flush(runs); }
  void drain() override { at(Call::drain).drain(); }
  bool lock(LockRange range, LockMode mode) override { return at(Call::lock).lock(range, mode); }
  bool link(const std::string& path, bool replace) override { return at(Call::link).link(path, replace); }

 private:
  File& real() override { return at(Call::other); }

  File& at(Call call) {
    if (*hook_) (*hook_)(call, path_);
    return ForwardingFile::real();
  }

  std::string path_;
  std::shared_ptr<CallTap::Hook> hook_;
};

}  // namespace

class CallTap::System final : public internal::System {
 public:
  explicit System(Hook hook) : hook_(std::make_shared<Hook>(std::move(hook))) {}
  System(const System&) = delete;
  System& operator=(const System&) = delete;
  ~System() override {
    *hook_ = nullptr;
    replace_system(&real_);
  }

  std::unique_ptr<File> open(const std::string& path, bool writable) override {
    return tapped(real_.open(path, writable), path);
  }
  std::unique_ptr<File> create(const std::string& path) override { return tapped(real_.create(path), path); }
  std::uint64_t random() override { return real_.random(); }

 private:
  std::unique_ptr<File> tapped(std::unique_ptr<File> file, const std::string& path) {
    return file ? std::make_unique<TappedFile>(std::move(file), path, hook_) : nullptr;
  }

  internal::System& real_ = internal::current_system();
  std::shared_ptr<Hook> hook_;
};

CallTap::CallTap(Hook before) : system_(std::make_unique<System>(std::move(before))) { replace_system(system_.get()); }

CallTap::~CallTap() = default;

CallTap::Hook die_at(int step, const bool& armed) {
  return [step, &armed](Call call, const std::string&) mutable {
    if (armed && call != Call::other && call != Call::flush && --step == 0) static_cast<void>(std::raise(SIGKILL));
  };
}

Inside look_inside(const std::string& path) {
  using namespace internal;  // NOLINT(google-build-using-namespace)
  const Pool pool(path, {});
  Follower follower(pool);
  const CommitRecord record = follower.pin().record;
  Inside inside{.prepared = find_prepared(pool.reader(), record.roots).has_value(),
                .system_entries = directory::list(pool.reader(), record.roots.system).size()};
  Census walked(pool.reader());
  count_reachable(pool.reader(), record.links(), walked);
  walked.used.for_each_run(true, 0, record.frontier, [&](Extent run) { inside.reachable_bytes += run.bytes(); });

  std::optional<Census> saved = load_census(pool.reader(), record);
  if (!saved) return inside;
  inside.reachable_bytes -= pool.reader().load(record.census).units() * unit_size;
  inside.census_exact = walked.damaged == 0 && saved->shared.size() == walked.shared.size();
  for (std::uint64_t word = 0; word <= record.frontier / 64; ++word) {
    inside.census_exact &= saved->used.word(word) == walked.used.word(word);
  }
  walked.shared.for_each([&](Ref node, std::uint64_t links) { inside.census_exact &= saved->shared[node] == links; });
  return inside;
}

}  // namespace modstore::test
