#pragma once

#include <array>

#include "pmem/store.hpp"

namespace bench {

/// A travel agency in the manner of STAMP's vacation: three maps of things to reserve, and one of customers.
class Vacation {
 public:
  struct Totals {
    std::uint64_t items = 0;
    std::uint64_t customers = 0;
    std::uint64_t reservations = 0;
  };

  Vacation(Store& store, std::uint64_t relations, std::uint64_t seed);

  /// Gives each map `relations` rows, unless the store already has an agency, which is then used at its own size.
  void populate();
  /// One transaction: 55% are a customer's booking, and the rest are split between removing a customer and
  /// changing the stock.
  void serve();
  /// Throws unless what the customers hold is exactly what the stock says is in use.
  Totals audit();

 private:
  static constexpr std::size_t kinds = 3;

  struct Stock {
    std::uint32_t used;
    std::uint32_t free;
    std::uint32_t total;
    std::uint32_t price;
  };
  /// A customer's record is a run of these.
  struct Reservation {
    std::uint64_t id;
    std::uint32_t kind;
    std::uint32_t price;
  };

  void book();
  void remove_customer();
  void change_stock();

  std::uint32_t below(std::uint32_t bound) { return static_cast<std::uint32_t>(random_.below(bound)); }
  std::uint32_t pick_price() { return 50 + (10 * below(5)); }
  std::uint64_t pick_id();
  std::optional<Stock> find(std::uint32_t kind, std::uint64_t id);
  static std::vector<Reservation> reservations_in(std::string_view record);

  Store& store_;
  std::uint64_t relations_;
  std::array<Map*, kinds> stock_;
  Map& customers_;
  Random random_;
};

}  // namespace bench
