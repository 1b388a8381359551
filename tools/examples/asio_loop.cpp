// Commits awaited from a host's own event loop. The loop's thread never waits for the disk: the engine syncs on a
// thread of its own, and resumes each coroutine through the executor.
//
//   modstore-asio-example POOL

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <coroutine>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <functional>
#include <stdexcept>
#include <string>
#include <utility>

import modstore;

namespace {

constexpr int customers = 100;

class Shop {
 public:
  Shop(asio::io_context& loop, const char* path)
      : loop_(loop),
        engine_(modstore::Engine::open(
            path, {.executor = [&loop](std::function<void()> job) { asio::post(loop, std::move(job)); }})) {}

  /// Starts an order and returns at once, as a request handler would.
  void take_order(std::string item) {
    // Asio knows nothing of a commit under way. The guard keeps `run` from returning before it ends.
    modstore::spawn(order(std::move(item)), [guard = asio::make_work_guard(loop_)](const std::exception_ptr& error) {
      if (error) asio::post(guard.get_executor(), [error] { std::rethrow_exception(error); });
    });
  }

  void print_summary() const {
    std::printf("confirmed: %d, commits: %lu, orders in the pool: %zu\n", confirmed_, engine_.stats().commits,
                orders_.size());
  }

 private:
  modstore::Task<> order(std::string item) {
    auto tx = co_await engine_.begin();
    tx[sold_].insert_or_assign(item, tx[sold_].get(item).value_or(0) + 1);
    tx[orders_].push(item);
    co_await tx.commit();

    // The order is durable, and this is the loop's thread again: the host's state needs no lock.
    if (!loop_.get_executor().running_in_this_thread()) throw std::logic_error("resumed outside the loop");
    ++confirmed_;
  }

  asio::io_context& loop_;
  modstore::Engine engine_;
  modstore::Map<std::string, std::int64_t> sold_ = engine_.map<std::string, std::int64_t>("sold");
  modstore::Queue<std::string> orders_ = engine_.queue<std::string>("orders");
  int confirmed_ = 0;
};

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) {
    std::fputs("Usage: modstore-asio-example POOL\n", stderr);
    return 2;
  }
  try {
    asio::io_context loop;  // Declared first, so that it outlives the engine that posts to it.
    Shop shop(loop, argv[1]);
    for (int customer = 0; customer < customers; ++customer) {
      asio::post(loop, [&shop, customer] { shop.take_order(customer % 2 == 0 ? "tea" : "coffee"); });
    }
    loop.run();
    shop.print_summary();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "modstore-asio-example: %s\n", error.what());
    return EXIT_FAILURE;
  }
}
