// Large pools, and small file systems.
#include <doctest/doctest.h>
#include <sched.h>
#include <sys/mount.h>

#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>

import modstore;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

/// A file system of a few megabytes that only this process can see.
class SmallFileSystem {
 public:
  explicit SmallFileSystem(bool ext4) : directory_(scratch_.path("mount")) {
    std::filesystem::create_directory(directory_);
    if (::unshare(CLONE_NEWNS) != 0 || ::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0) return;
    const std::string make_ext4 = "cd '" + scratch_.directory() +
                                  "' && PATH=$PATH:/usr/sbin:/sbin && truncate -s 12M image && "
                                  "mkfs.ext4 -q -m 0 -b 4096 image && mount -o loop image mount";
    mounted_ =
        // NOLINTNEXTLINE(bugprone-command-processor): the command holds only a scratch path
        (ext4 ? std::system(make_ext4.c_str()) : ::mount("none", directory_.c_str(), "tmpfs", 0, "size=6m")) == 0;
  }
  ~SmallFileSystem() {
    if (mounted_) ::umount2(directory_.c_str(), MNT_DETACH);
  }
  SmallFileSystem(const SmallFileSystem&) = delete;
  SmallFileSystem& operator=(const SmallFileSystem&) = delete;

  [[nodiscard]] bool mounted() const { return mounted_; }
  [[nodiscard]] std::string path(const std::string& name) const { return directory_ + "/" + name; }

  /// Has another file take every block that is left.
  void exhaust() const {
    std::ofstream file(path("filler"), std::ios::app);
    while (file << std::string(4096, 'f') << std::flush) continue;
  }

 private:
  Scratch scratch_;
  std::string directory_;
  bool mounted_ = false;
};

std::string value_for(int key) { return std::string(3000, static_cast<char>(key)); }

void fill_a_file_system(bool ext4, Medium medium) {
  const SmallFileSystem disk(ext4);
  if (!disk.mounted()) {
    MESSAGE("skipped: this process may not mount a file system");
    return;
  }
  const std::string path = disk.path("full.pool");
  int first = 0;
  int end = 0;
  const auto fill = [&](const Map<int, std::string>& table) {
    const Failure failure = failure_of([&] {
      for (;; ++end) table.insert(end, value_for(end));
    });
    CAPTURE(failure.message);
    REQUIRE(failure.code == ErrorCode::no_space);
    REQUIRE((failure.says(path) && failure.says("No space left on device")));
    REQUIRE(end - first > 800);
  };
  for (int session = 0; session < 3; ++session) {
    Engine engine = Engine::open(path, {.medium = medium});
    const auto table = engine.map<int, std::string>("table");
    if (session == 0) fill(table);
    disk.exhaust();
    REQUIRE(table.size() == end - first);
    for (int key = first; key < end; ++key) REQUIRE((table.get(key) == value_for(key)));
    for (const int stop = first + 300; first < stop; ++first) REQUIRE(table.erase(first));
    const int before = end;
    fill(table);
    CHECK(end - before > 200);  // Some of the room is in holes too small for a value.
  }
  CHECK(code_of([&] { (void)Engine::open(disk.path("second.pool")); }) == ErrorCode::no_space);
  CHECK(!std::filesystem::exists(disk.path("second.pool")));
  std::filesystem::remove(disk.path("filler"));
}

}  // namespace

TEST_CASE("on a full tmpfs writes fail clearly, nothing is lost, and erasing makes room") {
  fill_a_file_system(false, Medium::pmem);
  fill_a_file_system(false, Medium::file);
}

TEST_CASE("on a full ext4 writes fail clearly, nothing is lost, and erasing makes room") {
  fill_a_file_system(true, Medium::file);
}

TEST_CASE("a million overwrites of a thousand keys leave the pool's size flat, with an old snapshot open") {
  for (const Device device : fast_devices) {
    CAPTURE(device);
    const TestPool pool(device);
    Engine engine = pool.open();
    const auto map = engine.map<std::uint64_t, std::uint64_t>("map");
    for (std::uint64_t key = 0; key < 1000; ++key) map.insert(key, key);
    const Snapshot old = engine.snapshot();
    Random random;
    const int per_commit = device == Device::pmem ? 1 : 10;
    std::uint64_t settled_size = 0;
    for (int done = 0; done < 1'000'000; done += per_commit) {
      if (done == 50'000) settled_size = engine.stats().pool_size;
      engine.update([&](Transaction& tx) {
        for (int i = 0; i < per_commit; ++i) tx[map].insert_or_assign(random.below(1000), random());
      });
    }
    CHECK(engine.stats().pool_size == settled_size);
    CHECK(settled_size <= 2 << 20);
    for (std::uint64_t key = 0; key < 1000; ++key) REQUIRE(old[map].get(key) == key);
  }
}

TEST_CASE("a snapshot or clone of a million entries adds under 16 KiB, and so does restoring") {
  const TestPool pool;
  pool.open().update([](Transaction& tx) {
    const auto map = tx[tx.map<int, int>("map")];
    for (int key = 0; key < 1'000'000; ++key) map.insert(key, key);
  });
  const std::uint64_t before = audit(pool.path()).reachable_bytes;
  Engine engine = pool.open();
  engine.create_snapshot("kept");
  engine.clone("map", "copy");
  engine.map<int, int>("map").erase(5);
  engine.restore_snapshot("kept");
  CHECK(engine.stats().bytes_written < 16 << 10);
  CHECK(engine.map<int, int>("map").get(5) == 5);
  engine.close();
  CHECK(audit(pool.path()).reachable_bytes - before < 16 << 10);
}

TEST_CASE("a stack of ten million is dropped, and all its space comes back") {
  const TestPool pool;
  Engine engine = pool.open({.memory_budget = 16 << 20});
  const auto stack = engine.stack<std::uint32_t>("stack");
  engine.update([&](Transaction& tx) {
    const auto shadow = tx[stack];
    for (std::uint32_t value = 1; value <= 10'000'000; ++value) shadow.push(value);
  });
  CHECK(stack.top() == 10'000'000);
  CHECK(engine.drop("stack"));
  engine.close();
  const Audit result = audit(pool.path());
  CHECK(result.discrepancy == "");
  CHECK(result.reachable_bytes == 0);
}

TEST_CASE("a value many times the size of any buffer comes back as it went in") {
  const std::string value = Random().bytes((24 << 20) + 1);
  for (const Device device : real_devices) {
    const TestPool pool(device);
    pool.open().map<int, std::string>("map").insert(1, value);
    Engine engine = pool.open();
    CHECK((engine.snapshot()[engine.map<int, std::string>("map")].peek(1) == value));
  }
}
