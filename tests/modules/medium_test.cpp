// Both media against a model, and what they ask of the file beneath them.
#include <doctest/doctest.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <thread>
#include <utility>
#include <vector>

import modstore.format;
import modstore.medium;
import modstore.test.scratch;

namespace {

using namespace modstore;
using namespace modstore::internal;
using namespace modstore::test;

constexpr std::uint64_t mebibyte = 1 << 20;

using Range = std::pair<std::uint64_t, std::uint64_t>;  // Offset and size.
using Ranges = std::vector<Range>;

/// A file in DRAM that records what it is asked to do.
struct RecordingFile final : File {
  std::uint64_t size() override { return length; }
  bool read(std::uint64_t, std::span<std::byte>) override { return false; }
  void allocate(std::uint64_t size) override {
    if (disk_is_full) throw Error(ErrorCode::no_space, "full");
    length = size;
  }
  void write(std::span<const Write> writes, bool then_sync) override {
    for (const auto& [offset, bytes] : writes) {
      std::memcpy(memory.data() + offset, bytes.data(), bytes.size());
      written.emplace_back(offset, bytes.size());
    }
    calls += 'w';
    if (then_sync) sync();
  }
  void sync() override {
    if (sync_fails) throw Error(ErrorCode::no_space, "full");
    calls += 's';
  }
  bool is_pmem() override { return on_pmem; }
  std::span<std::byte> map(std::uint64_t wanted, bool writable) override {
    if (wanted > memory.size()) throw Error(ErrorCode::no_memory, "no address space");
    mapped_writable = writable;
    return memory;
  }
  void truncate(std::uint64_t) override { calls += 't'; }
  void punch(std::uint64_t, std::uint64_t) override { calls += 'h'; }
  void refill(std::uint64_t, std::uint64_t) override { calls += 'r'; }
  void populate(std::uint64_t, std::uint64_t) override { calls += 'p'; }
  void flush(std::span<const Lines> runs) override {
    for (const Lines& run : runs) flushed.emplace_back(run.start, run.end - run.start);
    calls.append(runs.size(), 'f');
  }
  void drain() override { calls += 'd'; }
  bool lock(LockRange, LockMode) override { return true; }
  std::optional<LockRange> find_lock(LockRange) override { return std::nullopt; }
  bool is_at(const std::string&) override { return true; }
  bool link(const std::string&, bool) override { return true; }

  std::vector<std::byte> memory = std::vector<std::byte>(8 * mebibyte);
  std::uint64_t length = mebibyte;
  bool on_pmem = false, disk_is_full = false, sync_fails = false, mapped_writable = false;
  std::string calls;  ///< A letter a call: write, sync, populate, flush, drain.
  Ranges written, flushed;
};

struct Recorded {
  explicit Recorded(const MediumOptions& options, bool on_pmem = false, std::uint64_t length = mebibyte) {
    auto owned = std::make_unique<RecordingFile>();
    file = owned.get();
    file->on_pmem = on_pmem;
    file->length = length;
    medium = open_medium(std::move(owned), "pool", options);
  }
  void fill(const Ranges& ranges) const {
    for (const auto& [offset, size] : ranges) std::memset(medium->stage(offset, size), 'x', size);
  }

  RecordingFile* file;
  std::unique_ptr<Medium> medium;
};

template <class Action>
std::optional<ErrorCode> code_of(Action action) {
  try {
    action();
  } catch (const Error& error) {
    return error.code();
  }
  return std::nullopt;
}

std::string_view contents(const Medium& medium) {
  return {reinterpret_cast<const char*>(medium.base()), medium.size()};
}

/// Disjoint ranges in random order: adjacent, close and far apart, tiny and larger than any buffer.
Ranges random_ranges(Random& random, std::uint64_t pool_size) {
  const std::uint64_t max_gap = std::uint64_t{1} << random.between(0, 16);
  const std::uint64_t count = random.one_in(4) ? 1000 : random.between(0, 12);
  Ranges ranges;
  for (std::uint64_t offset = random.below(pool_size / 4); ranges.size() < count;) {
    const std::uint64_t size = random.below(random.one_in(300) ? 3 * mebibyte : 3000);
    if (offset + size > pool_size) break;
    ranges.emplace_back(offset, size);
    offset += size + (random.one_in(3) ? 0 : random.below(max_gap));
  }
  if (random.one_in(2)) std::shuffle(ranges.begin(), ranges.end(), random);
  return ranges;
}

void check_against_model(MediumChoice choice, Backing backing) {
  const Scratch scratch(backing);
  const std::string path = scratch.path("pool");
  const auto medium = open_medium(current_system().create(path), path, {.choice = choice});
  REQUIRE(medium->file().link(path, false));
  Random random;
  const std::string noise = random.bytes(4 * mebibyte);
  std::string model;

  const auto put = [&](std::uint64_t offset, std::string_view bytes) {
    model.replace(offset, bytes.size(), bytes);
    if (random.one_in(2)) return medium->write(offset, std::as_bytes(std::span(bytes)));
    std::byte* const memory = medium->stage(offset, bytes.size());
    if (offset % 8 == 0) CHECK(reinterpret_cast<std::uintptr_t>(memory) % 8 == 0);
    std::memcpy(memory, bytes.data(), bytes.size());
  };
  std::uint64_t fences = 0;
  for (int round = 0; round < 60; ++round) {
    if (round % 10 == 0) {
      model.resize(model.size() + (2 * mebibyte) + (random.below(8) * page_size));
      medium->grow(model.size(), round % 20 == 0);
    }
    if (round == 45) put(8, std::string_view(noise).substr(0, 3 * mebibyte));
    if (round == 45) medium->publish();
    for (const auto& [offset, size] : random_ranges(random, model.size())) {
      put(offset, std::string_view(noise).substr(random.below(mebibyte), size));
    }
    if (random.one_in(3)) {
      medium->publish();
    } else {
      std::thread([&] { medium->fence(); }).join();
      ++fences;
    }
    const std::uint64_t word = random();
    medium->store_word(root_word_offset, word);
    std::memcpy(model.data() + root_word_offset, &word, sizeof word);
    REQUIRE((contents(*medium) == model));
  }
  CHECK(medium->ordering_points() == fences);

  std::string stored(model.size(), '\0');
  REQUIRE(current_system().open(path, false)->read(0, std::as_writable_bytes(std::span(stored))));
  CHECK((stored == model));
}

TEST_CASE("the file medium holds what was written, whichever thread fences") {
  check_against_model(MediumChoice::file, Backing::disk);
  check_against_model(MediumChoice::file, Backing::memory);
}

TEST_CASE("the file medium holds what was written without io_uring") {
  const bool was_set = std::getenv("MODSTORE_NO_URING") != nullptr;
  ::setenv("MODSTORE_NO_URING", "1", 0);
  check_against_model(MediumChoice::file, Backing::disk);
  if (!was_set) ::unsetenv("MODSTORE_NO_URING");
}

TEST_CASE("the pmem medium holds what was written, whichever thread fences") {
  check_against_model(MediumChoice::pmem, Backing::memory);
}

TEST_CASE("a file's fence joins close ranges in any order, but none in the control area, and syncs once") {
  const Recorded pool({.choice = MediumChoice::file});
  pool.fill({{40000, 64}, {42000, 64}, {41000, 64}, {90000, 8}, {page_size, 64}, {3 * page_size, 64}, {20480, 64}});
  CHECK(pool.file->calls.empty());
  pool.medium->fence();
  CHECK(pool.file->written == Ranges{{page_size, 64}, {3 * page_size, 64}, {20480, 64}, {40000, 2064}, {90000, 8}});
  CHECK(pool.file->calls == "ws");
  CHECK(pool.medium->bytes_written() == 64 + 64 + 64 + 2064 + 8);
  CHECK_FALSE(pool.file->mapped_writable);
}

TEST_CASE("a file's fence syncs what was published before it") {
  const Recorded pool({.choice = MediumChoice::file});
  pool.fill({{40000, 64}});
  pool.medium->publish();
  pool.medium->store_word(root_word_offset, 1);
  pool.medium->fence();
  CHECK(pool.file->calls == "wws");
}

TEST_CASE("a file medium writes out early rather than hold a large transaction") {
  const Recorded pool({.choice = MediumChoice::file}, false, 8 * mebibyte);
  for (std::uint64_t offset = 0; offset < 8 * mebibyte; offset += page_size) pool.fill({{offset, page_size}});
  CHECK(pool.medium->bytes_written() >= 4 * mebibyte);
  CHECK(pool.file->calls.find('s') == std::string::npos);
}

TEST_CASE("a pmem fence flushes each dirty line and the last root word, then drains once") {
  const Recorded pool({.choice = MediumChoice::pmem});
  pool.medium->store_word(root_word_offset, 1);
  pool.fill({{32768, 100}, {32896, 10}, {65536 + 60, 8}});
  pool.medium->publish();
  pool.medium->fence();
  CHECK(pool.file->flushed == Ranges{{root_word_offset, 64}, {32768, 192}, {65536, 128}});
  CHECK(pool.medium->bytes_written() == 64 + 192 + 128);
  pool.medium->fence();
  CHECK(pool.file->calls == "fffdd");
}

TEST_CASE("only confirmed persistent memory is called pmem") {
  CHECK(Recorded({}, true).medium->kind() == MediumKind::pmem);
  CHECK(Recorded({}, false).medium->kind() == MediumKind::file);
  CHECK(Recorded({.choice = MediumChoice::pmem}, true).medium->kind() == MediumKind::pmem);
  CHECK(Recorded({.choice = MediumChoice::pmem}, false).medium->kind() == MediumKind::emulated_pmem);
  CHECK(Recorded({.choice = MediumChoice::file}, true).medium->kind() == MediumKind::file);
  CHECK_FALSE(Recorded({.writable = false}, true).file->mapped_writable);
  const Scratch scratch;
  CHECK_FALSE(current_system().create(scratch.path("pool"))->is_pmem());
}

TEST_CASE("growth is synced, and only a failure that loses nothing is no_space") {
  for (const MediumChoice choice : {MediumChoice::file, MediumChoice::pmem}) {
    const Recorded pool({.choice = choice});
    Medium& medium = *pool.medium;
    CHECK(code_of([&] { medium.grow(9 * mebibyte, false); }) == ErrorCode::no_memory);
    pool.file->disk_is_full = true;
    CHECK(code_of([&] { medium.grow(2 * mebibyte, false); }) == ErrorCode::no_space);
    CHECK(medium.size() == mebibyte);
    CHECK(code_of([&] { pool.fill({{mebibyte - 4, 8}}); }) == ErrorCode::misuse);

    pool.file->disk_is_full = false;
    medium.grow(2 * mebibyte, false);
    CHECK(pool.file->calls == (choice == MediumChoice::file ? "s" : "sp"));
    CHECK(medium.ordering_points() == 0);

    pool.file->sync_fails = true;
    CHECK(code_of([&] { medium.grow(3 * mebibyte, false); }) == ErrorCode::io);
    CHECK(medium.size() == 2 * mebibyte);
  }
}

TEST_CASE("growth for small commits writes all of the new part and none of the old") {
  const Recorded pool({.choice = MediumChoice::file});
  pool.medium->grow((3 * mebibyte) + page_size, true);
  std::uint64_t end = mebibyte;
  for (const auto& [offset, size] : pool.file->written) {
    REQUIRE(offset == end);
    end += size;
  }
  CHECK(end == pool.medium->size());
  CHECK(pool.file->calls.ends_with("ws"));
}

TEST_CASE("a read-only medium follows a writer's growth and words") {
  const Scratch scratch;
  const std::string path = scratch.path("pool");
  const auto writer = open_medium(current_system().create(path), path, {});
  REQUIRE(writer->file().link(path, false));
  const auto reader = open_medium(current_system().open(path, false), path, {.writable = false});
  writer->grow(mebibyte, false);
  writer->store_word(mebibyte - 8, 0x6968);
  CHECK(reader->size() == 0);
  reader->refresh_size();
  CHECK(contents(*reader).substr(mebibyte - 8, 2) == "hi");
}

}  // namespace
