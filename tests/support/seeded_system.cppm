// Makes the id and seed of every pool that a test creates follow from the seed of the run, and with them its layout.
module;
#include <pthread.h>

export module modstore.test.seeded_system;

import modstore.medium;
import modstore.std;
import modstore.test.scratch;

namespace modstore::test {

class SeededSystem final : public internal::System {
 public:
  SeededSystem() : real_(internal::current_system()) { internal::replace_system(this); }

  std::unique_ptr<internal::File> open(const std::string& path, bool writable) override {
    return real_.open(path, writable);
  }
  std::unique_ptr<internal::File> create(const std::string& path) override { return real_.create(path); }
  std::uint64_t random() override { return Random(++draws_)(); }

  /// After a fork, parent and child must not draw the same numbers.
  void part_in_parent() { ++draws_; }
  void part_in_child() { draws_ = Random(~draws_)(); }

 private:
  System& real_;
  std::atomic<std::uint64_t> draws_ = 0;
};

/// Call it once, before any test runs.
export void seed_pools() {
  static SeededSystem system;
  ::pthread_atfork(nullptr, [] { system.part_in_parent(); }, [] { system.part_in_child(); });
}

}  // namespace modstore::test
