// The introductory example, as a program would have it: modstore, and only the headers for names that it spells out.
// It is a unit of its own because doctest's header would bring in much else. interface_test.cpp runs it.
#include <algorithm>
#include <cstdint>
#include <optional>
#include <ranges>
#include <string>
#include <utility>
#include <vector>

#ifdef __clang__
import modstore;
#else
#include <modstore/modstore.hpp>
#endif

namespace {

modstore::Task<> order(modstore::Engine& engine, modstore::Queue<std::string> orders, std::string item) {
  auto tx = co_await engine.begin();
  tx[orders].push(item);
  co_await tx.commit();
}

}  // namespace

std::string run_example(const std::string& path) {
  auto engine = modstore::Engine::open(path, {.medium = modstore::Medium::pmem});
  auto stock = engine.map<std::string, std::int64_t>("stock");
  auto orders = engine.queue<std::string>("orders");

  stock.insert_or_assign("tea", 10);
  const std::optional<std::int64_t> left = stock.get("tea");
  std::string report = std::to_string(*left);

  engine.update([&](modstore::Transaction& tx) {
    tx[stock].insert_or_assign("tea", *tx[stock].get("tea") - 1);
    tx[orders].push("tea");
  });

  std::vector<modstore::Task<>> tasks;
  for (const char* item : {"jam", "rice"}) tasks.push_back(order(engine, orders, item));
  engine.run(modstore::when_all(std::move(tasks)));

  auto view = engine.snapshot();
  for (auto [item, count] : view[stock]) report += " " + std::string(item) + "=" + std::to_string(count);
  for (auto item : engine.snapshot()[orders]) report += " " + std::string(item);

  const auto is_short = [](const auto& item) { return item.size() == 3; };
  report += " " + std::to_string(std::ranges::count_if(orders, is_short));
  report += " " + std::string(std::ranges::max(view[orders]));
  report += " " + std::to_string(std::ranges::distance(stock));
  report += " " + *std::ranges::find(orders, "jam");
  static_assert(std::ranges::forward_range<decltype(stock)> && std::ranges::sized_range<decltype(view[orders])>);

  auto prices = engine.ordered_map<int, std::string>("prices");
  for (const int price : {3, -1, 2}) prices.insert(price, "");
  for (const int price : prices | std::views::keys | std::views::reverse) report += " " + std::to_string(price);
  for (auto item : view[orders] | std::views::filter(is_short) | std::views::drop(1)) report += " " + std::string(item);
  for (const int price : prices.range(0) | std::views::keys | std::views::take(1))
    report += " " + std::to_string(price);
  return report + " " + std::to_string(engine.stats().transactions);
}
