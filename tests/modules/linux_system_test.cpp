// Files on Linux: names, locks, errors, and kernels or file systems that lack something.
#include <doctest/doctest.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

import modstore.format;
import modstore.medium;
import modstore.test.scratch;

namespace {

using namespace modstore;
using namespace modstore::internal;
using namespace modstore::test;

constexpr std::uint64_t mebibyte = 1 << 20;

template <class Action>
bool fails(ErrorCode code, std::string_view words, Action action) {
  try {
    action();
  } catch (const Error& error) {
    return error.code() == code && std::string_view(error.what()).find(words) != std::string_view::npos;
  }
  return false;
}

/// Writes `text` several times over, because only a longer chain of writes goes through io_uring.
void put(File& file, std::string_view text, std::uint64_t offset = 0) {
  std::array<Write, 8> writes;
  writes.fill({offset, std::as_bytes(std::span(text))});
  file.write(writes, true);
}

std::unique_ptr<File> draft(const std::string& path, std::string_view text) {
  auto file = current_system().create(path);
  put(*file, text);
  return file;
}

std::string text_at(const std::string& path) {
  const auto file = current_system().open(path, false);
  if (!file) return "no file";
  std::string text(file->size(), '\0');
  return file->read(0, std::as_writable_bytes(std::span(text))) ? text : "unreadable";
}

std::ptrdiff_t entries(const Scratch& scratch) {
  return std::distance(std::filesystem::directory_iterator(scratch.directory()), {});
}

/// A check that works in a child process too.
void expect(bool holds, int line = __builtin_LINE()) {
  if (!holds) throw std::runtime_error("the expectation on line " + std::to_string(line) + " does not hold");
}

/// Runs `action` in a child process, where it may change limits for good, and returns the wait status.
template <class Action>
int in_child(Action action) {
  const pid_t child = ::fork();
  if (child == 0) {
    try {
      action();
    } catch (const std::exception& error) {
      std::fprintf(stderr, "%s\n", error.what());
      ::_exit(1);
    }
    ::_exit(0);
  }
  int status = -1;
  ::waitpid(child, &status, 0);
  return status;
}

/// Makes a system call of this process fail with `error`: always, or only if an argument has any of `flags`.
void refuse(std::uint32_t call, std::uint32_t error, std::uint32_t flags = 0, std::uint32_t argument = 2) {
  const std::uint32_t argument_offset = std::uint32_t{offsetof(seccomp_data, args)} + (8 * argument);
  std::array<sock_filter, 6> filter = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, argument_offset),
      BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, flags, 0, static_cast<std::uint8_t>(flags != 0)),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog program{filter.size(), filter.data()};
  expect(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

void check_naming(bool drafts_are_named) {
  const Scratch scratch;
  const std::string path = scratch.path("pool");
  const auto first = draft(path, "first");
  expect(entries(scratch) == (drafts_are_named ? 1 : 0) && !first->is_at(path));
  expect(first->link(path, false) && first->is_at(path));
  expect(std::filesystem::status(path).permissions() == std::filesystem::perms{0600});
  expect(!draft(path, "loser")->link(path, false) && text_at(path) == "first");

  ::chmod(path.c_str(), 0640);
  expect(draft(path, "second")->link(path, true) && text_at(path) == "second" && !first->is_at(path));
  expect(std::filesystem::status(path).permissions() == std::filesystem::perms{0640});
  expect(entries(scratch) == 1);
}

TEST_CASE("a new file appears only when linked, and takes a name over only when told to") {
  CHECK_NOTHROW(check_naming(false));
}

TEST_CASE("files get their names without O_TMPFILE, and leave no temporary behind") {
  CHECK(in_child([] {
          refuse(SYS_openat, EOPNOTSUPP, O_TMPFILE & ~O_DIRECTORY);
          check_naming(true);
#ifdef SYS_renameat  // Elsewhere every rename is renameat2.
          refuse(SYS_renameat2, EINVAL);
          check_naming(true);
#endif
        }) == 0);
}

TEST_CASE("creating and replacing go through a symbolic link") {
  const Scratch scratch;
  const std::string alias = scratch.path("alias");
  std::filesystem::create_directory(scratch.path("data"));
  std::filesystem::create_symlink("data/pool", alias);
  CHECK(draft(alias, "first")->link(alias, false));
  CHECK(draft(alias, "second")->link(alias, true));
  CHECK(std::filesystem::is_symlink(alias));
  CHECK(text_at(scratch.path("data/pool")) == "second");
}

TEST_CASE("a bad path is refused with its cause") {
  const Scratch scratch;
  System& system = current_system();
  const std::string fifo = scratch.path("fifo");
  REQUIRE(::mkfifo(fifo.c_str(), 0600) == 0);
  for (const bool writable : {false, true}) {
    CHECK((system.open(scratch.path("absent"), writable) == nullptr));
    CHECK(fails(ErrorCode::not_a_pool, "FIFO", [&] { return system.open(fifo, writable); }));
    CHECK(fails(ErrorCode::not_a_pool, "directory", [&] { return system.open(scratch.directory(), writable); }));
  }
  CHECK(fails(ErrorCode::not_a_pool, "FIFO", [&] { return system.create(fifo)->link(fifo, true); }));
  CHECK(fails(ErrorCode::not_found, "directory " + scratch.path("absent"),
              [&] { return system.create(scratch.path("absent/pool")); }));
  CHECK(fails(ErrorCode::invalid_argument, "empty", [&] { return system.open("", true); }));
  CHECK(fails(ErrorCode::invalid_argument, "NUL", [&] { return system.create(scratch.path({"a\0b", 3})); }));
  CHECK(fails(ErrorCode::invalid_argument, "slash", [&] { return system.create(scratch.path("pool/")); }));
}

TEST_CASE("a refusal to open for writing is permission_denied") {
  const Scratch scratch;
  const std::string path = scratch.path("pool");
  REQUIRE(draft(path, "text")->link(path, false));
  for (const int error : {EACCES, EPERM, EROFS}) {
    CHECK(in_child([&] {
            refuse(SYS_openat, error, O_RDWR);
            expect(fails(ErrorCode::permission_denied, path, [&] { return current_system().open(path, true); }));
            expect(fails(ErrorCode::permission_denied, path, [&] { return current_system().create(path); }));
            expect(text_at(path) == "text");
          }) == 0);
  }
}

TEST_CASE("locks belong to one open file, are found by others and die with it") {
  const Scratch scratch;
  const std::string path = scratch.path("pool");
  auto writer = draft(path, "text");
  REQUIRE(writer->link(path, false));
  const auto reader = current_system().open(path, false);
  REQUIRE(writer->lock({0, 1}, LockMode::exclusive));
  CHECK(text_at(path) == "text");  // Closing another descriptor would drop a lock of the process.
  CHECK_FALSE(reader->lock({0, 1}, LockMode::shared));
  CHECK_FALSE(writer->find_lock({0, 0}).has_value());

  REQUIRE(reader->lock({100, 0}, LockMode::shared));
  const std::optional<LockRange> found = writer->find_lock({50, 51});
  CHECK((found && found->start == 100 && found->length == 0));
  CHECK_FALSE(writer->find_lock({50, 50}).has_value());
  REQUIRE(reader->lock({0, 0}, LockMode::none));
  CHECK_FALSE(writer->find_lock({0, 0}).has_value());

  CHECK(in_child([&] { writer.reset(); }) == 0);
  CHECK_FALSE(reader->lock({0, 1}, LockMode::shared));
  writer.reset();
  CHECK(reader->lock({0, 1}, LockMode::shared));
}

TEST_CASE("the lock of a writer killed in mid-commit is free as soon as it is gone") {
  const Scratch scratch(Backing::disk);
  const std::string path = scratch.path("pool");
  REQUIRE(draft(path, "text")->link(path, false));
  Random random;
  for (int round = 0; round < 60; ++round) {
    const auto lifetime = static_cast<useconds_t>(random.between(500, 3000));
    const int status = in_child([&] {
      const auto file = current_system().open(path, true);
      expect(file->lock({0, 1}, LockMode::exclusive));
      ::ualarm(lifetime, 0);
      for (;;) put(*file, "more");
    });
    REQUIRE((WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM));
    REQUIRE(current_system().open(path, true)->lock({0, 1}, LockMode::exclusive));
  }
}

TEST_CASE("a file keeps working on both sides of a fork") {
  const Scratch scratch(Backing::disk);
  const std::string path = scratch.path("pool");
  const auto file = draft(path, "one ");
  REQUIRE(file->link(path, false));
  CHECK(in_child([&] { put(*file, "two ", 4); }) == 0);
  put(*file, "three", 8);
  CHECK(text_at(path) == "one two three");
}

TEST_CASE("no file takes the place of a closed standard stream") {
  const Scratch scratch(Backing::disk);
  const std::string path = scratch.path("pool");
  CHECK(in_child([&] {
          for (const int stream : {0, 1, 2}) ::close(stream);
          const auto created = draft(path, "text");
          expect(created->link(path, false));
          const auto opened = current_system().open(path, true);
          put(*opened, "more");
          for (const int stream : {0, 1, 2}) expect(::fcntl(stream, F_GETFD) == -1);
        }) == 0);
}

TEST_CASE("the file size limit is no_space, not a signal") {
  const Scratch scratch;
  const auto file = current_system().create(scratch.path("pool"));
  file->allocate(2 * mebibyte);
  CHECK(in_child([&] {
          const rlimit limit{mebibyte, mebibyte};
          expect(::setrlimit(RLIMIT_FSIZE, &limit) == 0);
          expect(fails(ErrorCode::no_space, "ulimit -f", [&] { file->allocate(3 * mebibyte); }));
          expect(fails(ErrorCode::no_space, "ulimit -f", [&] { put(*file, "text", mebibyte); }));
          put(*file, "text", mebibyte - 4);
        }) == 0);
  CHECK(file->size() == 2 * mebibyte);
}

TEST_CASE("allocation gives real blocks, with fallocate or without") {
  const auto check_allocation = [] {
    const Scratch scratch;
    const std::string path = scratch.path("pool");
    const auto file = draft(path, "text");
    file->allocate(mebibyte);
    file->allocate(page_size);
    struct stat status{};
    expect(file->link(path, false) && ::stat(path.c_str(), &status) == 0 && status.st_blocks * 512 >= 1 << 20);
    expect(text_at(path) == "text" + std::string(mebibyte - 4, '\0'));
    std::array<std::byte, 8> past_the_end{};
    expect(!file->read(mebibyte - 4, past_the_end));
  };
  CHECK_NOTHROW(check_allocation());
  CHECK(in_child([&] {
          refuse(SYS_fallocate, EOPNOTSUPP);
          check_allocation();
        }) == 0);
}

TEST_CASE("a sparse copy gets its blocks when it is opened for writing, and pmem is refused without them") {
  for (const MediumChoice choice : {MediumChoice::file, MediumChoice::pmem}) {
    const Scratch scratch;
    const std::string path = scratch.path("pool");
    REQUIRE(draft(path, "text")->link(path, false));
    std::filesystem::resize_file(path, mebibyte);
    const auto has_blocks_after_open = [&](bool writable) {
      static_cast<void>(open_medium(current_system().open(path, true), path, {choice, writable}));
      struct stat status{};
      return ::stat(path.c_str(), &status) == 0 && status.st_blocks * 512 >= status.st_size;
    };
    CHECK_FALSE(has_blocks_after_open(false));
    CHECK(in_child([&] {
            refuse(SYS_fallocate, ENOSPC);
            expect(choice == MediumChoice::file
                       ? !has_blocks_after_open(true)
                       : fails(ErrorCode::no_space, "sparse", [&] { has_blocks_after_open(true); }));
          }) == 0);
    CHECK(has_blocks_after_open(true));
    CHECK(text_at(path) == "text" + std::string(mebibyte - 4, '\0'));
  }
}

TEST_CASE("an allocation that fails half way gives back what it took") {
  const Scratch scratch;
  const auto file = draft(scratch.path("pool"), "text");
  CHECK(in_child([&] {
          refuse(SYS_fallocate, EOPNOTSUPP);
          refuse(SYS_pwritev, ENOSPC, mebibyte / 2, 3);  // The offset: writes fail from half way on.
          expect(fails(ErrorCode::no_space, "free some disk space", [&] { file->allocate(mebibyte); }));
        }) == 0);
  CHECK(file->size() == 4);
}

TEST_CASE("writes and syncs go on where io_uring is refused, and their failures are reported") {
  for (const std::uint32_t call : {SYS_io_uring_setup, SYS_io_uring_enter}) {
    const Scratch scratch(Backing::disk);
    const std::string path = scratch.path("pool");
    CHECK(in_child([&] {
            refuse(call, EPERM);
            const auto file = draft(path, "text");
            expect(file->link(path, false) && text_at(path) == "text");
            refuse(SYS_fdatasync, EIO);
            expect(fails(ErrorCode::io, "cannot sync", [&] { put(*file, "more"); }));
          }) == 0);
  }
}

TEST_CASE("a write that the kernel rejects fails the call") {
  const Scratch scratch(Backing::disk);
  const std::string path = scratch.path("pool");
  REQUIRE(draft(path, "text")->link(path, false));
  CHECK(fails(ErrorCode::io, "cannot write", [&] { put(*current_system().open(path, false), "more"); }));

  // A source that is readable only in part makes a short write, and then a failed one.
  const std::size_t page = ::getpagesize();
  auto* source = static_cast<char*>(::mmap(nullptr, 2 * page, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  REQUIRE(::mprotect(source + page, page, PROT_NONE) == 0);
  const auto file = current_system().open(path, true);
  CHECK(fails(ErrorCode::io, "cannot write", [&] { put(*file, {source, 2 * page}); }));
  ::munmap(source, 2 * page);
  put(*file, "fine");
  CHECK(text_at(path).starts_with("fine"));
}

TEST_CASE("a mapping whose way is blocked moves, and its old address stays good") {
  const Scratch scratch;
  const auto file = draft(scratch.path("pool"), "text");
  CHECK(fails(ErrorCode::no_memory, "ulimit -v", [&] { return file->map(std::uint64_t{1} << 60, false); }));
  const std::span<std::byte> first = file->map(mebibyte, true);
  REQUIRE(first.size() == mebibyte);
  // If this lands elsewhere, something else is in the way already.
  void* const obstacle = ::mmap(first.data() + mebibyte, page_size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  file->allocate(2 * mebibyte);
  const std::span<std::byte> second = file->map(2 * mebibyte, true);
  ::munmap(obstacle, page_size);
  CHECK(second.data() != first.data());
  second[0] = second[(2 * mebibyte) - 1] = std::byte{'n'};
  CHECK(first[0] == std::byte{'n'});
}

}  // namespace
