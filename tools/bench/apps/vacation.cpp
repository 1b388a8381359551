#include "apps/vacation.hpp"

#include <unordered_map>

namespace bench {
namespace {

constexpr unsigned user_percent = 55;
constexpr unsigned query_range_percent = 80;
constexpr unsigned most_queries = 4;
/// Stock comes and goes in lots of this many.
constexpr std::uint32_t lot = 100;

}  // namespace

Vacation::Vacation(Store& store, std::uint64_t relations, std::uint64_t seed)
    : store_(store),
      relations_(relations),
      stock_{&store.map("vacation.cars", relations), &store.map("vacation.flights", relations),
             &store.map("vacation.rooms", relations)},
      customers_(store.map("vacation.customers", relations)),
      random_(seed) {}

void Vacation::populate() {
  Vector& populated = store_.vector("vacation.relations", 1);
  if (populated.size() == 0) {
    in_batches(store_, relations_, [&](std::uint64_t id) {
      for (Map* const map : stock_) {
        const std::uint32_t total = lot * (1 + below(5));
        map->put(bytes_of(id), bytes_of(Stock{0, total, total, pick_price()}));
      }
      customers_.put(bytes_of(id), "");
    });
    populated.push_back(relations_);
  }
  relations_ = populated.at(0);
}

void Vacation::serve() {
  store_.transact([&] {
    if (below(100) < user_percent) return book();
    below(2) == 0 ? remove_customer() : change_stock();
  });
}

/// Looks at a few items and reserves the dearest of each kind that is available.
void Vacation::book() {
  std::array<std::optional<std::pair<std::uint64_t, Stock>>, kinds> chosen;
  for (unsigned queries = 1 + below(most_queries); queries > 0; --queries) {
    const std::uint32_t kind = below(kinds);
    const std::uint64_t id = pick_id();
    const std::optional<Stock> stock = find(kind, id);
    if (stock && stock->free > 0 && (!chosen[kind] || stock->price > chosen[kind]->second.price)) {
      chosen[kind] = {id, *stock};
    }
  }
  std::string booked;
  for (std::uint32_t kind = 0; kind < kinds; ++kind) {
    if (!chosen[kind]) continue;
    auto& [id, stock] = *chosen[kind];
    ++stock.used;
    --stock.free;
    stock_[kind]->put(bytes_of(id), bytes_of(stock));
    booked += bytes_of(Reservation{id, kind, stock.price});
  }
  if (booked.empty()) return;
  const std::uint64_t customer = pick_id();
  customers_.put(bytes_of(customer), booked.append(customers_.get(bytes_of(customer)).value_or("")));
}

void Vacation::remove_customer() {
  const std::uint64_t customer = pick_id();
  for (const Reservation& reservation : reservations_in(customers_.get(bytes_of(customer)).value_or(""))) {
    std::optional<Stock> stock = find(reservation.kind, reservation.id);
    expect(stock && stock->used > 0, "a reserved item is in use");
    --stock->used;
    ++stock->free;
    stock_[reservation.kind]->put(bytes_of(reservation.id), bytes_of(*stock));
  }
  customers_.erase(bytes_of(customer));
}

void Vacation::change_stock() {
  for (unsigned changes = 1 + below(most_queries); changes > 0; --changes) {
    const std::uint32_t kind = below(kinds);
    const std::uint64_t id = pick_id();
    Stock stock = find(kind, id).value_or(Stock{});
    if (below(2) == 0) {
      stock = {stock.used, stock.free + lot, stock.total + lot, pick_price()};
    } else if (stock.free >= lot) {
      stock = {stock.used, stock.free - lot, stock.total - lot, stock.price};
    } else {
      continue;
    }
    if (stock.total == 0) {
      stock_[kind]->erase(bytes_of(id));
    } else {
      stock_[kind]->put(bytes_of(id), bytes_of(stock));
    }
  }
}

Vacation::Totals Vacation::audit() {
  Totals totals;
  std::array<std::unordered_map<std::uint64_t, std::uint32_t>, kinds> held;
  customers_.for_each([&](std::string_view, std::string_view record) {
    ++totals.customers;
    for (const Reservation& reservation : reservations_in(record)) {
      ++held.at(reservation.kind)[reservation.id];
      ++totals.reservations;
    }
  });
  for (std::size_t kind = 0; kind < kinds; ++kind) {
    stock_[kind]->for_each([&](std::string_view key, std::string_view record) {
      ++totals.items;
      const auto stock = object_from<Stock>(record);
      const auto holders = held[kind].extract(object_from<std::uint64_t>(key));
      expect(stock.used == (holders ? holders.mapped() : 0), "an item is in use as often as customers hold it");
      expect(stock.used + stock.free == stock.total, "an item's used and free stock add up to its total");
    });
    expect(held[kind].empty(), "every reserved item is in stock");
  }
  return totals;
}

std::uint64_t Vacation::pick_id() { return random_.below(((relations_ * query_range_percent) + 99) / 100); }

std::optional<Vacation::Stock> Vacation::find(std::uint32_t kind, std::uint64_t id) {
  const std::optional<std::string_view> record = stock_.at(kind)->get(bytes_of(id));
  if (!record) return std::nullopt;
  return object_from<Stock>(*record);
}

std::vector<Vacation::Reservation> Vacation::reservations_in(std::string_view record) {
  std::vector<Reservation> reservations;
  for (std::size_t at = 0; at < record.size(); at += sizeof(Reservation)) {
    reservations.push_back(object_from<Reservation>(record.substr(at, sizeof(Reservation))));
  }
  return reservations;
}

}  // namespace bench
