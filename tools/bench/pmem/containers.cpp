// The paper's microbenchmarks: one container, one update a commit.

#include <numeric>

#include "pmem/script.hpp"

namespace bench {
namespace {

constexpr double insert_target = 2.2;
constexpr double overwrite_target = 1.55;
constexpr double lookup_target = 0.6;
constexpr double shared_commit_target = 3.5;
constexpr double list_target = 3.5;
constexpr double vector_target = 1.5;

void map_phases(Script& script, Map& map, std::uint64_t entries, const std::shared_ptr<Overwrites>& overwrites,
                const std::string& age) {
  const std::uint64_t added = script.operations();
  const auto erase = [&map, entries](std::uint64_t i) {
    expect(map.erase(Key(entries + i)), "an inserted key is there");
  };
  script.update("insert" + age, insert_target,
                [&map, entries](std::uint64_t i) { map.put(Key(entries + i), value_of(entries + i)); });
  script.update("erase" + age, std::nullopt, erase);
  script.update("overwrite" + age, overwrite_target, [&map, overwrites](std::uint64_t) {
    const Entry entry = overwrites->next();
    map.put(entry.key, entry.value);
  });
  script.read(
      "lookup" + age,
      [&map, entries](std::uint64_t i) {
        expect(map.get(Key(scramble(i) % entries)).has_value(), "a stored key is found");
      },
      lookup_target);
  const auto from_coroutines = [&map, next = entries](std::uint64_t count) mutable {
    map.put_concurrently(64, count, [&] { return new_entry(next++); });
  };
  script.add({Phase::Kind::update, "insert from 64 coroutines" + age, added, from_coroutines, shared_commit_target});
  script.untimed([erase, added] {
    for (std::uint64_t i = 0; i < added; ++i) erase(i);
  });
}

void map_script(Script& script, Store& store, const Settings& settings) {
  const std::uint64_t entries = settings.entries;
  Map& map = store.map("map", entries + script.operations());
  const auto overwrites = std::make_shared<Overwrites>(entries);
  script.timed(Phase::Kind::whole, "fill from empty", entries, 2,
               [&map](std::uint64_t i) { map.put(Key(i), value_of(i)); });
  map_phases(script, map, entries, overwrites, "");
  script.untimed([&map, overwrites, entries] {
    for (std::uint64_t i = 0; i < 2 * entries; ++i) {
      const Entry entry = overwrites->next();
      map.put(entry.key, entry.value);
    }
  });
  map_phases(script, map, entries, overwrites, ", aged");
  script.untimed([&map, overwrites, entries] {
    expect(map.size() == entries, "the map has as many entries as were left in it");
    overwrites->verify([&](std::string_view key, std::string_view value) { return map.get(key) == value; });
  });
}

void set_script(Script& script, Store& store, const Settings& settings) {
  const std::uint64_t entries = settings.entries;
  Set& set = store.set("set", entries + script.operations());
  script.untimed([&store, &set, entries] { in_batches(store, entries, [&](std::uint64_t i) { set.insert(Key(i)); }); });
  script.update("insert", insert_target,
                [&set, entries](std::uint64_t i) { expect(set.insert(Key(entries + i)), "a new key is added"); });
  script.update("erase", std::nullopt,
                [&set, entries](std::uint64_t i) { expect(set.erase(Key(entries + i)), "an inserted key is there"); });
  script.read("lookup", [&set, entries](std::uint64_t i) {
    expect(set.contains(Key(scramble(i) % entries)), "a stored key is found");
  });
  script.untimed([&set, entries] { expect(set.size() == entries, "the set has as many keys as were left in it"); });
}

/// Element `i` is `i`. `popped` says which one pop number `i` must give.
template <class Popped>
void list_script(Script& script, Store& store, List& list, std::uint64_t entries, Popped popped) {
  script.untimed([&store, &list, entries] { in_batches(store, entries, [&](std::uint64_t i) { list.push(i); }); });
  script.update("push", list_target, [&list, entries](std::uint64_t i) { list.push(entries + i); });
  script.update("pop", list_target,
                [&list, popped](std::uint64_t i) { expect(list.pop() == popped(i), "elements come out in order"); });
  script.untimed([&list, entries] { expect(list.size() == entries, "pushes and pops cancel out"); });
}

void stack_script(Script& script, Store& store, const Settings& settings) {
  const std::uint64_t top = settings.entries + script.operations() - 1;
  list_script(script, store, store.stack("stack"), settings.entries, [top](std::uint64_t i) { return top - i; });
}

void queue_script(Script& script, Store& store, const Settings& settings) {
  list_script(script, store, store.queue("queue"), settings.entries, [](std::uint64_t i) { return i; });
}

/// An array in memory, to replay a vector's updates on.
struct Model {
  std::vector<std::uint64_t> elements;

  void set(std::uint64_t index, std::uint64_t element) { elements[index] = element; }
  void swap(std::uint64_t first, std::uint64_t second) { std::swap(elements[first], elements[second]); }
};

/// `change(vector, i)` makes update number `i`.
template <class Change>
void vector_script(Script& script, Store& store, std::uint64_t entries, const std::string& name, Change change) {
  Vector& vector = store.vector("vector", entries);
  const std::uint64_t count = script.operations();
  const std::uint64_t ageing = 2 * entries;
  script.untimed([&, entries] { in_batches(store, entries, [&](std::uint64_t i) { vector.push_back(i); }); });
  script.update(name, vector_target, [&vector, change](std::uint64_t i) { change(vector, i); });
  script.read("read", [&vector, entries](std::uint64_t i) {
    expect(vector.at(scramble(i) % entries) < entries, "elements are indices");
  });
  script.untimed([&, change, count, ageing] {
    in_batches(store, ageing, [&](std::uint64_t i) { change(vector, count + i); }, 16);
  });
  script.update(name + ", aged", vector_target,
                [&vector, change, first = count + ageing](std::uint64_t i) { change(vector, first + i); });
  script.untimed([&vector, change, entries, total = (2 * count) + ageing] {
    Model model{std::vector<std::uint64_t>(entries)};
    std::iota(model.elements.begin(), model.elements.end(), 0);
    for (std::uint64_t i = 0; i < total; ++i) change(model, i);
    for (std::uint64_t i = 0; i < entries; ++i) expect(vector.at(i) == model.elements[i], "the vector equals an array");
  });
}

void update_script(Script& script, Store& store, const Settings& settings) {
  vector_script(script, store, settings.entries, "update", [size = settings.entries](auto& vector, std::uint64_t i) {
    vector.set(scramble(2 * i) % size, scramble((2 * i) + 1) % size);
  });
}

void swap_script(Script& script, Store& store, const Settings& settings) {
  vector_script(script, store, settings.entries, "swap", [size = settings.entries](auto& vector, std::uint64_t i) {
    vector.swap(scramble(2 * i) % size, scramble((2 * i) + 1) % size);
  });
}

void floor_script(Script& script, Store& store, const Settings& settings) {
  const std::uint64_t entries = settings.entries;
  Map& map = store.map("map", entries + script.operations());
  Vector& vector = store.vector("vector", entries);
  const auto overwrites = std::make_shared<Overwrites>(entries);
  script.untimed([&, entries] {
    in_batches(store, entries, [&](std::uint64_t i) { map.put(Key(i), value_of(i)); });
    in_batches(store, entries, [&](std::uint64_t i) { vector.push_back(i); });
  });
  script.update("map overwrite", std::nullopt, [&map, overwrites](std::uint64_t) {
    const Entry entry = overwrites->next();
    map.put(entry.key, entry.value);
  });
  script.read("map lookup", [&map, entries](std::uint64_t i) {
    expect(map.get(Key(scramble(i) % entries)).has_value(), "a stored key is found");
  });
  script.update("map insert", std::nullopt,
                [&map, entries](std::uint64_t i) { map.put(Key(entries + i), value_of(i)); });
  const auto index_of = [entries](std::uint64_t i) { return scramble(i) % entries; };
  script.update("vector update", std::nullopt, [&vector, index_of](std::uint64_t i) { vector.set(index_of(i), ~i); });
  script.untimed([&map, &vector, overwrites, index_of, count = script.operations()] {
    overwrites->verify([&](std::string_view key, std::string_view value) { return map.get(key) == value; });
    for (std::uint64_t i = 0; i < count; ++i)
      expect(index_of(~vector.at(index_of(i))) == index_of(i), "an element is one that was stored there");
  });
}

}  // namespace

PmemWorkload floor_workload() {
  return {"floor", "a map and a vector beside the least that path copying costs", 152, floor_script, "map overwrite",
          true};
}

std::vector<PmemWorkload> container_workloads() {
  return {
      {"map", "8-byte keys and 32-byte values, fresh and aged, alone and from 64 coroutines", 128, map_script,
       "insert"},
      {"set", "8-byte keys", 64, set_script, "insert"},
      {"stack", "push and pop 8-byte elements", 24, stack_script, "push"},
      {"queue", "push and pop 8-byte elements", 24, queue_script, "push"},
      {"vector", "update and read random 8-byte elements", 24, update_script, "update"},
      {"vec-swap", "swap two random elements", 24, swap_script, "swap"},
  };
}

}  // namespace bench
