// What a host process may do around an open engine: fork, and run out of threads.

#include <doctest/doctest.h>
#include <pthread.h>

#include <atomic>
#include <csignal>
#include <exception>
#include <fstream>
#include <functional>
#include <iterator>
#include <optional>
#include <string>
#include <system_error>
#include <thread>

#include "harness.hpp"

import modstore;
import modstore.test.child;
import modstore.test.scratch;

namespace modstore::test {
namespace {

using Numbers = Map<int, int>;

std::string contents_of(const std::string& path) {
  std::ifstream file(path);
  return {std::istreambuf_iterator<char>(file), {}};
}

bool is_misuse(const std::function<void()>& call) {
  try {
    call();
  } catch (const Error& error) {
    return error.code() == ErrorCode::misuse && std::string(error.what()).find("fork") != std::string::npos;
  }
  return false;
}

/// No stack this large can be mapped.
void refuse_new_threads() {
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstacksize(&attributes, std::size_t{1} << 60);
  ::pthread_setattr_default_np(&attributes);
  try {
    std::thread([] {}).join();
  } catch (const std::system_error&) {
    return;
  }
  ensure(false, "threads are refused");
}

TEST_CASE("a forked child can neither write its parent's pool nor give up its lock") {
  for (const Medium medium : {Medium::file, Medium::pmem}) {
    const Scratch scratch;
    const std::string path = scratch.path("a");
    std::optional<Engine> engine = Engine::open(path, {medium});
    std::optional<Numbers> numbers = engine->map<int, int>("numbers");
    std::atomic<bool> durable = false;
    Transaction first = engine->begin().wait();
    first[*numbers].insert(1, 1);
    first.commit().then([&](const std::exception_ptr&) { durable = true; });  // This starts the engine's thread.
    while (!durable) std::this_thread::yield();
    std::optional<Snapshot> snapshot = engine->snapshot();

    const std::string before = contents_of(path);
    CHECK(Child([&] {
            ensure(is_misuse([&] { numbers->insert(2, 2); }), "an update is refused");
            ensure(is_misuse([&] { static_cast<void>(numbers->get(1)); }), "a read is refused");
            ensure((*snapshot)[*numbers].get(1) == 1, "the parent's snapshot is readable");
            engine.reset();
            numbers.reset();
            snapshot.reset();
            {
              const Transaction last = std::move(first);
            }
          }).wait() == 0);

    Transaction open = engine->begin().wait();
    open[*numbers].insert(3, 3);
    CHECK(Child([&] { ensure(is_misuse([&] { open.commit().wait(); }), "a commit is refused"); }).wait() == 0);
    CHECK(Child([&] { open.abort(); }).wait() == 0);

    CHECK((contents_of(path) == before));
    CHECK_FAILS(in_use, Engine::open(path));
    open.commit().wait();
    CHECK(numbers->size() == 2);
  }
}

TEST_CASE("a forked child that drops a reader's snapshot leaves it pinned for the parent") {
  const Scratch scratch;
  Engine writer = Engine::open(scratch.path("a"));
  const Numbers numbers = writer.map<int, int>("numbers");
  numbers.insert(1, -1);
  std::optional<Engine> reader = Engine::open(scratch.path("a"), {.read_only = true});
  std::optional<Snapshot> snapshot = reader->snapshot();
  const Numbers handle = reader->handle<Numbers>("numbers");
  REQUIRE(Child([&] {
            snapshot.reset();
            reader.reset();
          }).wait() == 0);
  for (int value = 0; value < 20'000; ++value) numbers.insert_or_assign(1, value);
  CHECK((*snapshot)[handle].get(1) == -1);
}

TEST_CASE("without a thread to be had, recovery and commits with a callback do their work in place") {
  const Scratch scratch;
  const std::string path = scratch.path("a");
  REQUIRE(Child([&] {
            Engine engine = Engine::open(path);
            engine.map<int, int>("numbers").insert(0, 0);
            static_cast<void>(std::raise(SIGKILL));
          }).wait() == Child::killed);
  CHECK(Child([&] {
          refuse_new_threads();
          Engine engine = Engine::open(path);
          const Numbers numbers = engine.map<int, int>("numbers");
          int durable = 0;
          for (const int key : {1, 2, 3}) {
            Transaction tx = engine.begin().wait();
            tx[numbers].insert(key, key);
            tx.commit().then([&](const std::exception_ptr& error) { durable += error ? 0 : 1; });
            ensure(durable == key, "the callback has come");
          }
          ensure(numbers.size() == 4, "every key is there");
        }).wait() == 0);
}

}  // namespace
}  // namespace modstore::test
