// What io_uring costs a host: descriptors, and calls that are interrupted.

#include <doctest/doctest.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <system_error>
#include <thread>
#include <vector>

import modstore;
import modstore.medium;
import modstore.test.child;
import modstore.test.scratch;

namespace modstore::test {
namespace {

using internal::current_system;
using internal::File;

constexpr std::string_view ring_name = "[io_uring]";

/// How many of this process's descriptors lead to something with `part` in its name.
int descriptors_of(std::string_view part) {
  int count = 0;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code gone;
    if (std::filesystem::read_symlink(entry, gone).string().find(part) != std::string::npos) ++count;
  }
  return count;
}

void commit_many_extents(File& file) {
  static constexpr std::array<std::byte, 64> bytes{};
  std::array<internal::Write, 16> writes{};
  for (std::size_t i = 0; i < writes.size(); ++i) writes[i] = {i * 128, bytes};
  file.write(writes, true);
}

/// Whether commits in `scratch` go through io_uring. Reports a skip if not.
bool rings_are_used(const Scratch& scratch) {
  const auto file = current_system().create(scratch.path("probe"));
  commit_many_extents(*file);
  if (descriptors_of(scratch.directory()) > 2) return true;  // The directory, and the file twice.
  skip("io_uring is not used here");
  return false;
}

/// Makes fdatasync fail from now on. A sync inside a ring is no system call, and still succeeds.
void fail_plain_syncs() {
  std::array<sock_filter, 4> filter = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_fdatasync, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EIO),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{filter.size(), filter.data()};
  ensure(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0,
         "the filter is installed");
}

bool commit_fails(File& file) {
  try {
    commit_many_extents(file);
  } catch (const Error& error) {
    return error.code() == ErrorCode::io;
  }
  return false;
}

TEST_CASE("closing a pool does not interrupt the host's epoll_wait") {
  const Scratch scratch(Backing::disk);
  if (!rings_are_used(scratch)) return;
  const int poller = ::epoll_create1(EPOLL_CLOEXEC);
  for (int round = 0; round < 3; ++round) {
    Engine engine = Engine::open(scratch.path("pool"));
    const auto texts = engine.map<int, std::string>("texts");
    engine.update([&](Transaction& tx) {
      for (int key = 0; key < 2000; ++key) tx[texts].insert_or_assign(key, std::string(500 + round, 'x'));
    });
    CHECK(descriptors_of(scratch.directory()) == 2);
    engine.close();
    epoll_event event{};
    CHECK(::epoll_wait(poller, &event, 1, 300) == 0);
  }
  ::close(poller);
}

TEST_CASE("a pool that has made only small commits holds one descriptor and no ring") {
  const Scratch scratch(Backing::disk);
  const int rings = descriptors_of(ring_name);
  std::thread([&] {
    Engine engine = Engine::open(scratch.path("pool"));
    const auto numbers = engine.map<int, int>("numbers");
    for (int key = 0; key < 20; ++key) numbers.insert(key, key);
    CHECK(descriptors_of(scratch.directory()) == 1);
    CHECK(descriptors_of(ring_name) == rings);
  }).join();
}

TEST_CASE("however many files make large commits, few hold a second descriptor") {
  const Scratch scratch(Backing::disk);
  if (!rings_are_used(scratch)) return;
  for (int round = 0; round < 2; ++round) {
    std::vector<std::unique_ptr<File>> files;
    for (int count = 0; count < 50; ++count) {
      const std::string path = scratch.path(std::to_string(count));
      files.push_back(current_system().create(path));
      REQUIRE(files.back()->link(path, true));
      commit_many_extents(*files.back());
    }
    CHECK(descriptors_of(scratch.directory()) == 50 + 32);
    CHECK(descriptors_of(ring_name) == 1);
  }
}

TEST_CASE("a thread's ring ends with the thread") {
  const Scratch scratch(Backing::disk);
  if (!rings_are_used(scratch)) return;
  const auto file = current_system().create(scratch.path("pool"));
  for (int count = 0; count < 40; ++count) {
    std::thread([&] {
      commit_many_extents(*file);
      CHECK(descriptors_of(ring_name) == 2);
    }).join();
  }
  CHECK(descriptors_of(ring_name) == 1);
}

TEST_CASE("the first commit through a ring asks the first descriptor for lost writes") {
  const Scratch scratch(Backing::disk);
  if (!rings_are_used(scratch)) return;
  CHECK(Child([&] {
          const auto seasoned = current_system().create(scratch.path("seasoned"));
          commit_many_extents(*seasoned);
          const auto fresh = current_system().create(scratch.path("fresh"));
          fresh->sync();
          fail_plain_syncs();
          ensure(commit_fails(*fresh), "the first descriptor's error is reported");
          ensure(!commit_fails(*seasoned), "later syncs are part of the chain");
        }).wait() == 0);
}

TEST_CASE("a host that has closed every descriptor keeps those that it opens next") {
  const Scratch scratch(Backing::disk);
  if (!rings_are_used(scratch)) return;
  CHECK(Child([&] {
          commit_many_extents(*current_system().create(scratch.path("before")));
          constexpr int count = 64;
          for (int number = 3; number < 3 + count; ++number) ::close(number);
          for (int number = 3; number < 3 + count; ++number) ::open("/dev/zero", O_RDONLY | O_CLOEXEC);
          commit_many_extents(*current_system().create(scratch.path("after")));
          ensure(descriptors_of("/dev/zero") == count, "the host's descriptors are open");
          ensure(descriptors_of(ring_name) == 1, "there is a new ring");
        }).wait() == 0);
}

}  // namespace
}  // namespace modstore::test
