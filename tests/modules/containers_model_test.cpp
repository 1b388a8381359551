// Containers against the standard ones, through commits, forks and aborts.
#include <doctest/doctest.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

import modstore.test.containers;

namespace {

using namespace modstore;
using namespace modstore::internal;
using namespace modstore::test;

using Entries = std::map<std::string, std::string>;
using Elements = std::deque<std::string>;

/// A container and its model, beside an earlier version of both.
template <typename Model>
struct Twin : Pool {
  explicit Twin(ContainerKind of) : kind(of), now(make(of)) {}

  /// Checks both versions and their difference; then aborts, forks or commits.
  void checkpoint() {
    compare(*this, now, model);
    if (earlier) compare(*this, earlier, earlier_model);
    compare_changes(*this);
    if (earlier && random.one_in(8)) {
      now = earlier;
      model = earlier_model;
    } else if (random.one_in(2)) {
      commit(now);
    }
    workspace.freeze();
    earlier = now;
    earlier_model = model;
  }

  /// Grows the container and shrinks it again, twice, calling `step(growing)`.
  void run(std::size_t steps, const std::function<void(bool)>& step) {
    for (std::size_t i = 0; i < 4 * steps; ++i) {
      step(i / steps % 2 == 0);
      if (random.one_in(model.size() / 8 + 4)) checkpoint();
    }
    checkpoint();
  }

  ContainerKind kind;
  KeyHash hash = pool_hash;
  Random random;
  Ref now;
  Ref earlier;
  Model model;
  Model earlier_model;
};

void compare(Twin<Entries>& twin, Ref head, const Entries& model) {
  REQUIRE(twin.head(head).size() == model.size());
  REQUIRE(twin.survey(head, twin.hash).elements.size() == model.size());
  std::vector<std::pair<Bytes, Bytes>> found;
  for (Cursor at = Cursor::first(twin.reader, head); at.valid(); at.next()) found.emplace_back(at.key(), at.value());
  if (twin.kind != ContainerKind::ordered_map) std::ranges::sort(found);
  REQUIRE((found == decltype(found)(model.begin(), model.end())));
  if (twin.kind != ContainerKind::ordered_map) return;
  Cursor at = Cursor::end(twin.reader, head);
  for (at.previous(); at.valid() && !found.empty() && at.key() == found.back().first; at.previous()) found.pop_back();
  REQUIRE((found.empty() && !at.valid()));
}

void compare(Twin<Elements>& twin, Ref head, const Elements& model) {
  REQUIRE(twin.head(head).size() == model.size());
  const Survey survey = twin.survey(head);
  REQUIRE(std::ranges::equal(survey.elements, model, {}, &Visitor::Element::value));
  std::size_t count = 0;
  for (Cursor at = Cursor::first(twin.reader, head); at.valid(); at.next(), ++count) {
    const std::size_t index = twin.kind == ContainerKind::stack ? model.size() - 1 - count : count;
    REQUIRE((at.index() == index && at.value() == model.at(index) && at.key().empty()));
  }
  REQUIRE(count == model.size());
}

/// Applying the differ's changes to the earlier model must give the present one, and none may be idle.
void compare_changes(Twin<Entries>& twin) {
  Entries patched = twin.earlier_model;
  Differ differ(twin.reader, twin.earlier, twin.now, twin.hash);
  while (const std::optional<Change> change = differ.next()) {
    const std::string key(change->key);
    const auto found = patched.find(key);
    REQUIRE((found == patched.end() ? !change->before : change->before == found->second));
    REQUIRE((change->before != change->after && change->before.has_value() == twin.earlier_model.contains(key)));
    patched.erase(key);
    if (change->after) patched[key] = *change->after;
  }
  REQUIRE((patched == twin.model));
}

void compare_changes(Twin<Elements>& twin) {
  Differ differ(twin.reader, twin.earlier, twin.now);
  for (std::size_t index = 0; index < std::max(twin.model.size(), twin.earlier_model.size()); ++index) {
    const auto at = [&](const Elements& model) {
      return index < model.size() ? std::optional<Bytes>(model[index]) : std::nullopt;
    };
    if (at(twin.earlier_model) == at(twin.model)) continue;
    const std::optional<Change> change = differ.next();
    REQUIRE((change && change->index == index));
    REQUIRE((change->before == at(twin.earlier_model) && change->after == at(twin.model)));
  }
  REQUIRE(!differ.next());
}

void keyed_step(Twin<Entries>& twin, std::uint64_t keys, bool growing) {
  Random& random = twin.random;
  const std::string key = any_key(random.below(keys));
  const bool own_hash = twin.hash != pool_hash;
  const std::uint64_t hash = twin.hash(twin.reader, key);
  const Head head = twin.head(twin.now);
  const auto found = own_hash ? hashed::find(twin.reader, head, key, hash) : keyed::find(twin.reader, head, key);
  REQUIRE((twin.model.contains(key) ? found == twin.model[key] : !found));

  if (random.below(32) < (growing ? 28 : 1)) {
    const std::string value = twin.kind == ContainerKind::set ? "" : any_value(random);
    const bool overwrite = !random.one_in(4);
    const bool inserted = own_hash ? hashed::put(twin.workspace, twin.now, head, key, hash, value, overwrite, twin.hash)
                                   : keyed::put(twin.workspace, twin.now, key, value, overwrite);
    REQUIRE(inserted == (overwrite ? twin.model.insert_or_assign(key, value) : twin.model.emplace(key, value)).second);
  } else {
    const bool erased = own_hash ? hashed::erase(twin.workspace, twin.now, head, key, hash)
                                 : keyed::erase(twin.workspace, twin.now, key);
    REQUIRE(erased == (twin.model.erase(key) == 1));
  }
}

void erase_any_range(Twin<Entries>& twin, std::uint64_t keys) {
  Random& random = twin.random;
  const std::string from = any_key(random.below(keys));
  const auto begin = twin.model.lower_bound(from);
  auto end = begin;
  std::uint64_t count = 0;
  for (const auto most = random.below(random.one_in(4) ? keys / 2 : 60); count < most && end != twin.model.end();) {
    ++end, ++count;
  }
  const auto to = end == twin.model.end() ? std::nullopt : std::optional<Bytes>(end->first);
  REQUIRE(keyed::erase_range(twin.workspace, twin.now, from, to) == count);
  twin.model.erase(begin, end);
}

void wander_from_any_key(Twin<Entries>& twin, std::uint64_t keys) {
  const std::string key = any_key(twin.random.below(keys));
  Cursor at = Cursor::lower_bound(twin.reader, twin.now, key);
  auto expected = twin.model.lower_bound(key);
  const std::uint64_t forward_odds = twin.random.below(5);
  for (int move = 0; move < 60; ++move) {
    REQUIRE((expected == twin.model.end() ? !at.valid() : at.valid() && at.key() == expected->first));
    if (at.valid() && twin.random.below(4) < forward_odds) {
      at.next();
      ++expected;
    } else {
      at.previous();
      expected = expected == twin.model.begin() ? twin.model.end() : std::prev(expected);
    }
  }
}

void sequence_step(Twin<Elements>& twin, bool growing) {
  Random& random = twin.random;
  Elements& model = twin.model;
  if (model.empty() || random.below(8) < (growing ? 6 : 2)) {
    sequence::push_back(twin.workspace, twin.now, model.emplace_back(any_value(random)));
  } else if (twin.kind == ContainerKind::stack || (twin.kind == ContainerKind::vector && random.one_in(2))) {
    sequence::pop_back(twin.workspace, twin.now);
    model.pop_back();
  } else {
    sequence::pop_front(twin.workspace, twin.now);
    model.pop_front();
  }
  if (model.empty()) return;
  const std::size_t i = random.below(model.size());
  const std::size_t j = random.one_in(2) ? random.below(model.size()) : std::min(i + random.below(3), model.size() - 1);
  REQUIRE(sequence::at(twin.reader, twin.head(twin.now), i) == model[i]);
  if (twin.kind != ContainerKind::vector) return;
  if (random.one_in(2)) {
    sequence::set(twin.workspace, twin.now, i, model[i] = any_value(random));
  } else {
    sequence::swap(twin.workspace, twin.now, i, j);
    std::swap(model[i], model[j]);
  }
}

TEST_CASE("maps and sets agree with std::map") {
  for (const ContainerKind kind : {ContainerKind::map, ContainerKind::set}) {
    for (const std::uint64_t keys : {40, 3000}) {
      Twin<Entries> twin(kind);
      twin.run(3 * keys + 500, [&](bool growing) { keyed_step(twin, keys, growing); });
    }
  }
}

TEST_CASE("maps and sets agree with std::map when hashes collide in part or in full") {
  const KeyHash few = [](const Reader& reader, Bytes key) { return mix(reader.hash_key(key) % 12); };
  const KeyHash alike = [](const Reader& reader, Bytes key) {
    return reader.hash_key(key) | ~std::uint64_t{0x100000ff};
  };
  for (const ContainerKind kind : {ContainerKind::map, ContainerKind::set}) {
    for (const KeyHash hash : {few, alike}) {
      Twin<Entries> twin(kind);
      twin.hash = hash;
      twin.run(2000, [&](bool growing) { keyed_step(twin, 500, growing); });
    }
  }
}

TEST_CASE("an ordered map agrees with std::map, in its ranges and cursors too") {
  for (const std::uint64_t keys : {60, 600, 8000}) {
    Twin<Entries> twin(ContainerKind::ordered_map);
    twin.run(2 * keys + 1000, [&](bool growing) {
      keyed_step(twin, keys, growing);
      if (twin.random.one_in(keys / 8)) erase_any_range(twin, keys);
      if (twin.random.one_in(50)) wander_from_any_key(twin, keys);
    });
  }
}

TEST_CASE("any range can be erased from a tall ordered map") {
  Twin<Entries> twin(ContainerKind::ordered_map);
  constexpr std::uint64_t keys = 4000;
  for (std::uint64_t i = 0; i < keys; ++i) {
    keyed::put(twin.workspace, twin.now, any_key(i), twin.model[any_key(i)] = std::string(max_inline, 'v'), true);
  }
  REQUIRE(twin.head(twin.now).levels() >= 3);
  twin.commit(twin.now);
  twin.earlier = twin.now;
  twin.earlier_model = twin.model;
  for (int round = 0; round < 40; ++round) {
    twin.now = twin.earlier;
    twin.model = twin.earlier_model;
    for (int range = 0; range < 25; ++range) erase_any_range(twin, keys);
    compare(twin, twin.now, twin.model);
    compare_changes(twin);
  }
  CHECK(keyed::erase_range(twin.workspace, twin.now, "", std::nullopt) == twin.model.size());
  CHECK(twin.survey(twin.now).nodes.size() == 1);
}

TEST_CASE("stacks, queues and vectors agree with std::deque") {
  for (const ContainerKind kind : {ContainerKind::stack, ContainerKind::queue, ContainerKind::vector}) {
    for (const std::size_t steps : {200, 5000}) {
      Twin<Elements> twin(kind);
      twin.run(steps, [&](bool growing) { sequence_step(twin, growing); });
    }
  }
}

TEST_CASE("a directory agrees with std::map") {
  Pool pool;
  Random random;
  Ref root;
  std::map<std::string, Ref> model;
  for (int step = 0; step < 6000; ++step) {
    const std::string name = any_key(random.below(600));
    const std::uint64_t hash = pool.reader.hash_key(name);
    REQUIRE((directory::find(pool.reader, root, name, hash) == (model.contains(name) ? model[name] : Ref{})));
    if (random.one_in(3)) {
      REQUIRE(directory::erase(pool.workspace, root, name, hash) == (model.erase(name) == 1));
    } else {
      directory::put(pool.workspace, root, name, hash, model[name] = pool.place(pool.make(ContainerKind::map)));
    }
    if (!random.one_in(100)) continue;
    pool.commit(root);
    REQUIRE(std::ranges::equal(directory::list(pool.reader, root), model, [](const auto& entry, const auto& expected) {
      return entry.name == expected.first && entry.head == expected.second;
    }));
    Survey survey;
    REQUIRE(walk(pool.reader, make_system_head(pool.workspace, ContainerKind::snapshot, root, {}, 7, 8), survey));
    REQUIRE(survey.elements.size() == model.size());
    for (const auto& element : survey.elements) REQUIRE((element.head == model[std::string(element.key)]));
  }
}

}  // namespace
