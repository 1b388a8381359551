// Real file systems: full ones, those that copy on write, and overlayfs.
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

// Each of these mounts something on the directory "mount".
constexpr const char* tmpfs = "mount -t tmpfs -o size=6m none mount";
constexpr const char* ext4 = "truncate -s 12M image && mkfs.ext4 -q -m 0 -b 4096 image && mount -o loop image mount";
constexpr const char* xfs = "truncate -s 300M image && mkfs.xfs -q -m reflink=1 image && mount -o loop image mount";
constexpr const char* btrfs = "truncate -s 120M image && mkfs.btrfs -q image >/dev/null && mount -o loop image mount";
constexpr const char* overlay =
    "mkdir upper work && mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none mount";

/// A file system that only this process can see.
class Mount {
 public:
  Mount() { std::filesystem::create_directory(scratch_.path("mount")); }
  ~Mount() { ::umount2(scratch_.path("mount").c_str(), MNT_DETACH); }
  Mount(const Mount&) = delete;
  Mount& operator=(const Mount&) = delete;

  /// False, with the test reported as skipped, if this machine will not.
  [[nodiscard]] bool mount(const std::string& command) const {
    if (::unshare(CLONE_NEWNS) == 0 && ::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
        run(command)) {
      return true;
    }
    skip("this process cannot `" + command + "`");
    return false;
  }

  [[nodiscard]] bool run(const std::string& command) const {
    // NOLINTNEXTLINE(bugprone-command-processor): the command holds only a scratch path
    return std::system(("cd '" + scratch_.directory() + "' && PATH=$PATH:/usr/sbin:/sbin && " + command).c_str()) == 0;
  }

  [[nodiscard]] std::string beside(const std::string& name) const { return scratch_.path(name); }
  [[nodiscard]] std::string path(const std::string& name) const { return scratch_.path("mount/" + name); }

  /// Has another file take every block that is left. A sync may give some back, so it takes several rounds.
  void exhaust() const {
    for (int round = 0; round < 3; ++round) {
      for (const std::size_t piece : {1 << 20, 4096}) {
        std::ofstream file(path("filler"), std::ios::app);
        for (const std::string bytes(piece, 'f'); file << bytes << std::flush;) continue;
      }
      REQUIRE(run("sync -f mount"));
    }
  }

 private:
  Scratch scratch_;
};

std::string value_for(int key) { return std::string(3000, static_cast<char>(key)); }

/// A map that has the keys [first, end).
struct Table {
  Map<int, std::string> map;
  int& first;
  int& end;

  void add(int count) const {
    for (const int stop = end + count; end < stop; ++end) map.insert(end, value_for(end));
  }
  void erase(int count) const {
    for (const int stop = first + count; first < stop; ++first) REQUIRE(map.erase(first));
  }
  void fill() const {
    const Failure failure = failure_of([&] { add(100'000); });
    CAPTURE(failure.message);
    REQUIRE(failure.code == ErrorCode::no_space);
    REQUIRE((failure.says(".pool") && failure.says("No space left on device")));
  }
  void verify() const {
    REQUIRE(map.size() == end - first);
    for (int key = first; key < end; ++key) REQUIRE((map.get(key) == value_for(key)));
  }
};

/// Opens a pool again and again on a file system that is full. `prepare` may replace it with a copy first.
void live_on_a_full_disk(const char* file_system, Medium medium, const std::string& prepare = "true") {
  const Mount disk;
  if (!disk.mount(file_system)) return;
  int first = 0;
  int end = 0;
  const auto open = [&] { return Engine::open(disk.path("full.pool"), {.medium = medium}); };
  {
    Engine engine = open();
    Table{engine.map<int, std::string>("table"), first, end}.add(600);
  }
  REQUIRE(disk.run("cd mount && " + prepare));
  for (int session = 0; session < 3; ++session) {
    Engine engine = open();
    const Table table{engine.map<int, std::string>("table"), first, end};
    disk.exhaust();
    table.fill();
    table.verify();
    table.erase(300);
    const int before = end;
    table.fill();
    CHECK(end - before > 200);  // Some of the room is in holes too small for a value.
  }
  disk.exhaust();
  CHECK(code_of([&] { (void)Engine::open(disk.path("second.pool")); }) == ErrorCode::no_space);
  CHECK(!std::filesystem::exists(disk.path("second.pool")));
}

/// `share` gives the blocks of an open pool a second owner, after which no write can be promised room.
void lose_nothing_without_blocks(const char* file_system, const std::string& share) {
  const Mount disk;
  if (!disk.mount(file_system)) return;
  int first = 0;
  int end = 0;
  Engine engine = Engine::open(disk.path("full.pool"));
  const Table table{engine.map<int, std::string>("table"), first, end};
  table.add(600);
  table.erase(300);
  REQUIRE(disk.run("cd mount && " + share));
  disk.exhaust();
  table.fill();
  REQUIRE(end < 850);  // The pool has room, so it was a write that failed.
  table.verify();

  REQUIRE(disk.run("rm mount/filler && sync -f mount"));
  table.add(10);
  engine.close();
  engine = Engine::open(disk.path("full.pool"));
  Table{engine.map<int, std::string>("table"), first, end}.verify();
  engine.close();
  CHECK(audit(disk.path("full.pool")).discrepancy == "");
}

}  // namespace

TEST_CASE("on a full tmpfs writes fail clearly, nothing is lost, and erasing makes room") {
  for (const Medium medium : {Medium::pmem, Medium::file}) live_on_a_full_disk(tmpfs, medium);
}

TEST_CASE("on a full ext4 writes fail clearly, nothing is lost, and erasing makes room") {
  live_on_a_full_disk(ext4, Medium::file);
}

TEST_CASE("on a full btrfs writes fail clearly, nothing is lost, and erasing makes room") {
  live_on_a_full_disk(btrfs, Medium::file);
}

TEST_CASE("a sparse copy can be erased from on a full disk") {
  live_on_a_full_disk(ext4, Medium::file, "cp --sparse=always full.pool copy && mv copy full.pool");
}

TEST_CASE("a reflink copy can be erased from on a full XFS") {
  live_on_a_full_disk(xfs, Medium::file, "cp --reflink=always full.pool copy");
}

TEST_CASE("a write that finds no block is refused, and the engine goes on once there is room") {
  lose_nothing_without_blocks(xfs, "cp --reflink=always full.pool copy");
  lose_nothing_without_blocks(btrfs, "btrfs -q subvolume snapshot . kept");
}

TEST_CASE("a reader of a pool in the lower layer of an overlay follows the writer, who gets a copy") {
  for (const int values : {1, 300}) {  // Without growth, and with it.
    const Mount layers;
    std::filesystem::create_directory(layers.beside("lower"));
    Engine::open(layers.beside("lower/a.pool")).map<int, std::string>("table").insert(0, value_for(0));
    if (!layers.mount(overlay)) return;
    const Engine reader = Engine::open(layers.path("a.pool"), {.read_only = true});
    int first = 0;
    int end = 1;
    const Table read{reader.handle<Map<int, std::string>>("table"), first, end};
    const auto before = reader.snapshot()[read.map];

    Engine writer = Engine::open(layers.path("a.pool"));
    for (int round = 0; round < 3; ++round) {
      Table{writer.map<int, std::string>("table"), first, end}.add(values);
      read.verify();
    }
    CHECK((before.size() == 1 && before.get(0) == value_for(0)));
    CHECK(!reader.stats().unlinked);
  }
}
