// What a pool takes of its host's address space, and what happens when there is none left.
#include <doctest/doctest.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <string>
#include <vector>

import modstore;
import modstore.test.child;
import modstore.test.pools;

using namespace modstore;
using namespace modstore::test;

namespace {

constexpr std::uint64_t mebibyte = 1 << 20;

using Values = Vector<std::string>;

/// Leaves this process `room` bytes of address space beyond what it has.
void leave_room(std::uint64_t room) {
  std::uint64_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages;
  const rlimit limit{room == RLIM_INFINITY ? room : (pages * 4096) + room, RLIM_INFINITY};
  ensure(::setrlimit(RLIMIT_AS, &limit) == 0, "the limit can be set");
}

bool host_can_have(std::uint64_t bytes) {
  void* memory = ::mmap(nullptr, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return memory != MAP_FAILED && ::munmap(memory, bytes) == 0;
}

void add_mebibytes(const Values& values, int count) {
  for (const std::string value(mebibyte, 'v'); count > 0; --count) values.push_back(value);
}

}  // namespace

TEST_CASE("ten thousand small pools are open at once, with one descriptor each and in 8 GiB of address space") {
  constexpr std::uint64_t count = 10'000;
  rlimit files{};
  ::getrlimit(RLIMIT_NOFILE, &files);
  const Scratch scratch;
  files.rlim_cur = count + 100;
  if (files.rlim_max < files.rlim_cur) return skip("the limit on descriptors is too low");
  CHECK(Child([&] {
          ::setrlimit(RLIMIT_NOFILE, &files);
          leave_room(8192 * mebibyte);
          std::vector<Engine> engines;
          for (std::uint64_t i = 0; i < count; ++i) {
            Transaction tx = engines.emplace_back(Engine::open(scratch.path(std::to_string(i)))).begin().wait();
            tx[tx.set<std::uint64_t>("own")].insert(i);
            tx.commit().wait();
          }
          for (std::uint64_t i = 0; i < count; ++i) {
            ensure(engines[i].set<std::uint64_t>("own").contains(i), "each pool has its own number");
          }
        }).wait() == 0);
}

TEST_CASE("under any limit on address space a pool grows, and leaves the host most of it") {
  for (const Device device : fast_devices) {
    for (const std::uint64_t room : {600, 1100, 4200, 300'000}) {
      const TestPool pool(device);
      CHECK(Child([&] {
              leave_room(room * mebibyte);
              Engine engine = pool.open();
              add_mebibytes(engine.vector<std::string>("values"), 40);
              ensure(host_can_have(room * mebibyte * 2 / 3), "the host has two thirds");
            }).wait() == 0);
    }
  }
}

TEST_CASE("a host that locks its memory opens a pool within 32 MiB more") {
  const TestPool pool;
  const int status = Child([&] {
                       if (::mlockall(MCL_FUTURE) != 0) std::_Exit(77);
                       leave_room(32 * mebibyte);
                       Engine engine = pool.open();
                       const auto set = engine.set<int>("set");
                       std::vector<Snapshot> snapshots;
                       for (int key = 0; set.insert(key) && key < 100; ++key) snapshots.push_back(engine.snapshot());
                     }).wait();
  if (status == 77) return skip("this process may not lock its memory");
  CHECK(status == 0);
}

TEST_CASE("a writer that runs out of memory says so, changes nothing, and goes on when there is more") {
  for (const Device device : fast_devices) {
    for (const std::uint64_t room : {1, 3, 6, 20, 90}) {
      CAPTURE(room);
      const TestPool pool(device);
      CHECK(Child([&] {
              Engine engine = pool.open();
              const Values values = engine.vector<std::string>("values");
              const std::string value(50'000, 'v');
              std::uint64_t count = 0;
              const auto add = [&](int more) {
                engine.update([&](Transaction& tx) {
                  for (int i = 0; i < more; ++i) tx[values].push_back(value);
                });
                count += more;
              };
              leave_room(room * mebibyte);
              const Failure failure = failure_of([&] {
                while (count < 20'000) add(30);
              });
              leave_room(RLIM_INFINITY);
              ensure(failure.code == ErrorCode::no_memory && failure.says("ulimit -v"), failure.message.c_str());
              ensure(values.size() == count, "the refused commit is not there");
              add(1);
              engine.close();
              ensure(pool.open().vector<std::string>("values").size() == count, "nor is it after reopening");
              ensure(audit(pool.path()).discrepancy.empty(), "no space has leaked");
            }).wait() == 0);
    }
  }
}

TEST_CASE("a reader follows a pool that grows, or says that it lacks the address space") {
  const TestPool pool;
  pool.open().vector<std::string>("values").push_back("first");
  CHECK(Child([&] {
          const Engine reader = pool.open({.read_only = true});
          const Values values = reader.handle<Values>("values");
          const auto old = reader.snapshot()[values];
          ensure(Child([&] {
                   Engine writer = pool.open();
                   add_mebibytes(writer.vector<std::string>("values"), 64);
                 }).wait() == 0,
                 "the writer succeeds");
          leave_room(16 * mebibyte);
          const Failure failure = failure_of([&] { (void)values.size(); });
          ensure(failure.code == ErrorCode::no_memory && failure.says("address space"), failure.message.c_str());
          ensure(old.at(0) == "first", "an old snapshot stays readable");
          leave_room(100 * mebibyte);
          ensure(values.size() == 65 && values.at(64).size() == mebibyte, "the reader goes on");
        }).wait() == 0);
}
