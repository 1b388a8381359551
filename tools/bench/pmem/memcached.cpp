#include "pmem/memcached.hpp"

#include "commands.hpp"

namespace bench {
namespace {

using memcached::Command;
using memcached::Header;
using memcached::Item;
using memcached::Time;

/// The server's items in one map. The workload lets none expire, so there is no index of expiries to keep.
class MapItems final : public memcached::ItemWriter {
 public:
  explicit MapItems(Map& map) : map_(map) {}

  std::optional<Item> find(std::string_view key) override {
    const std::optional<std::string_view> stored = map_.get(key);
    if (!stored) return std::nullopt;
    return Item::decode(found_.assign(*stored));
  }
  std::optional<Header> find_header(std::string_view key) override {
    const std::optional<std::string_view> stored = map_.get(key);
    return stored ? std::optional(Item::decode(*stored).header) : std::nullopt;
  }
  bool has_expiring_items() override { return false; }

  void put(std::string_view key, Time /*old_expiry*/, const Item& item) override {
    expect(item.header.expires == memcached::never, "no item of the workload expires");
    item.encode(encoded_);
    map_.put(key, encoded_);
  }
  void erase(std::string_view key, Time /*old_expiry*/) override { map_.erase(key); }
  void flush(Time /*time*/) override { throw std::logic_error("the memcached workload has no flush_all"); }
  std::uint64_t new_cas() override { return ++last_cas_; }

 private:
  Map& map_;
  std::string found_;
  std::string encoded_;
  std::uint64_t last_cas_ = 0;
};

/// Makes requests and checks their replies.
class Client {
 public:
  Client(Store& store, std::uint64_t size) : items_(store.map("items", size)), versions_(size) {}

  void set(std::uint64_t index) {
    const Noise<16> key(index);
    ++versions_[index];
    ask({.command = Command::set, .key = key, .data = value(index)});
    expect(reply_ == "STORED\r\n", "a set is acknowledged");
  }

  void get(std::uint64_t index) {
    const Noise<16> key(index);
    ask({.command = Command::get, .key = key});
    expected_.assign("VALUE ").append(key).append(" 0 512\r\n").append(value(index)).append("\r\n");
    expect(reply_ == expected_, "a get gives what was last set");
  }

 private:
  static constexpr std::size_t value_size = 512;

  void ask(const memcached::Request& request) {
    reply_.clear();
    editor_.apply(request, reply_);
  }

  [[nodiscard]] std::string_view value(std::uint64_t index) const {
    return std::string_view(noise_).substr((index + versions_[index]) % value_size, value_size);
  }

  MapItems items_;
  memcached::Tally tally_;
  memcached::Editor editor_{items_, /*now=*/1, value_size, tally_};
  std::vector<std::uint8_t> versions_;  // How often each item has been set.
  Noise<2 * value_size> noise_{0};
  std::string reply_;
  std::string expected_;
};

}  // namespace

void memcached_script(Script& script, Store& store, const Settings& settings) {
  const std::uint64_t size = settings.entries;
  const auto client = std::make_shared<Client>(store, size);
  script.untimed([&store, client, size] { in_batches(store, size, [&](std::uint64_t i) { client->set(i); }); });
  script.update("request", 1.56, [&store, client, size](std::uint64_t i) {
    const std::uint64_t index = scramble(i) % size;
    if (i % 20 == 0) return client->get(index);
    store.transact([&] { client->set(index); });
  });
  script.untimed([client, size] {
    for (std::uint64_t i = 0; i < size; ++i) client->get(i);
  });
}

}  // namespace bench
