// A forked helper that outlives its parent holds none of the parent's locks.

#include <doctest/doctest.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <string>

import modstore;
import modstore.test.child;
import modstore.test.pools;

namespace modstore::test {
namespace {

TEST_CASE("a helper that was forked by a killed writer or reader keeps nobody out") {
  for (const Device device : real_devices) {
    const TestPool pool(device);
    std::array<int, 2> life{};  // The helper lives until this is closed.
    std::array<int, 2> started{};
    REQUIRE((::pipe(life.data()) == 0 && ::pipe(started.data()) == 0));
    REQUIRE(Child([&] {
              Engine writer = pool.open();
              writer.vector<std::string>("values").push_back(std::string(1 << 20, 'v'));
              const Engine reader = pool.open({.read_only = true});
              const Snapshot pinned = reader.snapshot();
              char byte = 0;
              if (::fork() == 0) {
                ::close(life[1]);
                ::_exit(::write(started[1], &byte, 1) == 1 && ::read(life[0], &byte, 1) == 0 ? 0 : 1);
              }
              ensure(::read(started[0], &byte, 1) == 1, "the helper runs");
              static_cast<void>(std::raise(SIGKILL));
            }).wait() == Child::killed);
    CHECK(pool.open().vector<std::string>("values").size() == 1);
    CHECK_NOTHROW(compact(pool.path()));  // It would be refused for a reader's lock or pin.
    for (const int end : {life[0], life[1], started[0], started[1]}) ::close(end);
  }
}

}  // namespace
}  // namespace modstore::test
