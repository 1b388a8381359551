// What checking finds, and what it lets pass.

#include <doctest/doctest.h>

import modstore.std;
import modstore;
import modstore.recovery;
import modstore.test.damage;
import modstore.test.scratch;

namespace modstore::test {
namespace {

using namespace internal;
using namespace pool_tools;

struct Sample {
  Scratch scratch;
  Text path = scratch.path("a.pool");
  Anatomy anatomy = (make_sample(path, 3000), Anatomy(path));

  [[nodiscard]] bool finds(const Text& problem) const { return problems(path).find(problem) != Text::npos; }
};

TEST_CASE_FIXTURE(Sample, "a sound pool is clean, and checking it writes nothing") {
  FaultyDevice device;
  device.changes_left = 0;
  const CheckReport report = check(path);
  CHECK(problems(report.findings) == "");
  CHECK(report.clean_shutdown);
  CHECK(report.version == anatomy.record().sequence);
  CHECK(repair(path).mended.empty());
}

TEST_CASE("what is not a pool cannot be checked") {
  const Scratch scratch;
  CHECK_THROWS_AS(static_cast<void>(check(scratch.path("none"))), Error);
  for (const std::size_t size : {0, 100, 300'000}) {
    write_file(scratch.path("noise"), Random().bytes(size));
    CHECK_THROWS_WITH(static_cast<void>(check(scratch.path("noise"))), doctest::Contains("not a modstore pool"));
    CHECK_THROWS_WITH(static_cast<void>(salvage(scratch.path("noise"), scratch.path("new"))),
                      doctest::Contains("not a modstore pool"));
  }
}

TEST_CASE_FIXTURE(Sample, "what a crash leaves behind is clean") {
  const CommitRecord record = anatomy.record();
  overwrite(path, root_word_offset, bytes_of(root_word_for(record.sequence - 1, anatomy.seed())));
  zero(path, record_offset(0, record.sequence) + 8, 24);
  CHECK(problems(path) == "");
  CHECK(check(path).version == record.sequence);

  zero(path, record.census.offset(), 8);
  CHECK(problems(path) == "");
  CHECK(check(path).discarded_commit);

  zero(path, record_offset(1, record.sequence) + 32, 32);
  CHECK(problems(path) == "");
  CHECK(check(path).version == record.sequence - 1);
  CHECK(!check(path).clean_shutdown);
}

TEST_CASE_FIXTURE(Sample, "a pool is clean at every check while a writer churns it") {
  Engine engine = Engine::open(path);
  std::atomic<bool> stop = false;
  std::thread writer([&] {
    const auto map = engine.map<Text, Text>("map");
    for (std::uint64_t i = 0; !stop; ++i) map.insert_or_assign(word(i % 4000), word(i));
  });
  std::set<std::uint64_t> versions;
  Text found;
  while (versions.size() < 40 && found.empty()) {
    const CheckReport report = check(path);
    found = problems(report.findings);
    versions.insert(report.version);
  }
  stop = true;
  writer.join();
  CHECK(found == "");
  CHECK(check(path).live_writer);
  CHECK_THROWS_WITH(static_cast<void>(repair(path)), doctest::Contains("in use"));
}

TEST_CASE_FIXTURE(Sample, "a finding names the offset and every container that shares the node") {
  const Ref leaf = anatomy.node("ordered", NodeKind::leaf, 20).ref;
  zero(path, leaf.offset() + 20, 40);
  const CheckReport report = check(path);
  REQUIRE(problems(report.findings) == "node");
  CHECK(report.findings[0].offset == leaf.offset());
  CHECK(report.findings[0].remedy == Remedy::salvage);
  std::set<Text> owners;
  for (const Owner& owner : report.findings[0].owners) owners.insert(owner.describe());
  CHECK(owners ==
        std::set<Text>{R"(container "clone")", R"(container "ordered")", R"(container "ordered" in snapshot "old")"});
}

TEST_CASE_FIXTURE(Sample, "damage to a snapshot alone is cured by dropping it and repairing") {
  const Contents before = read_pool(path);
  zero(path, anatomy.node("map", NodeKind::trie_branch, 0, "old").ref.offset(), 8);
  REQUIRE(problems(path) == "node");
  CHECK(check(path).findings[0].remedy == Remedy::drop_snapshot);
  Engine::open(path).drop_snapshot("old");
  CHECK(repair(path).after.clean());
  CHECK(read_pool(path) == before);
}

TEST_CASE_FIXTURE(Sample, "a sector that cannot be read is a finding, whichever it is") {
  const Ref leaf = anatomy.node("map", NodeKind::leaf, 30).ref;
  FaultyDevice device;
  device.bad_pages = {leaf.offset() / page_size};
  CHECK(finds("unreadable"));
  const SalvageReport report = salvage(path, scratch.path("new.pool"));
  CHECK(!report.complete);

  device.bad_pages = {anatomy.record().census.offset() / page_size};
  CHECK(finds("census"));
  device.bad_pages.insert(root_word_offset / page_size);  // The census is now all that could vouch for the commit.
  CHECK(finds("root_word"));
}

TEST_CASE_FIXTURE(Sample, "nodes with valid checksums are still held to the rules") {
  const Ref head = anatomy.node("ordered", NodeKind::head).ref;
  const Ref root = anatomy.node("map", NodeKind::trie_branch).ref;
  SUBCASE("a wrong size, though most of the container is shared") {
    for (const Text name : {"ordered", "clone", "map"}) {
      anatomy.forge(anatomy.node(name, NodeKind::head).ref, [](Node& node) { ++OwnedHead(node).fields.size; });
    }
    CHECK(problems(path) == "node node node");
  }
  SUBCASE("shared subtrees in the wrong order") {
    anatomy.forge(anatomy.node("ordered", NodeKind::tree_branch, 0, "old").ref, [](Node& node) {
      const auto is_branch = [](Ref link) { return link.length_hint() > 4; };
      Ref* first = std::to_address(std::ranges::find_if(node.refs(), is_branch));
      std::swap(*first, node.refs().back());
    });
    CHECK(finds("node"));
  }
  SUBCASE("a cycle") {
    anatomy.forge(root, [&](Node& node) { node.refs()[3] = root; });
    CHECK(finds("cycle"));
  }
  SUBCASE("a node from a later commit") {
    const Ref later = Ref::to_pool({root.unit(), root.length_hint()}, 99);
    const Ref holder = anatomy.node("map", NodeKind::head).ref;
    anatomy.forge(root, [](Node& node) { node.meta = Node::pack(node.kind(), node.ref_count(), 99); });
    anatomy.forge(holder, [&](Node& node) { node.refs()[0] = later; });
    CHECK(problems(path) == "birth");
  }
  SUBCASE("a node past the frontier") {
    anatomy.forge([&](CommitRecord& record) { record.frontier = head.unit(); });
    CHECK(finds("frontier"));
  }
  SUBCASE("a node inside another") {
    const Place outer = anatomy.node("vector", NodeKind::blob);
    const Ref leaf = anatomy.node("queue", NodeKind::leaf, 1).ref;
    Node inner{0, 40, Node::pack(NodeKind::blob, 0, 2)};
    anatomy.forge(outer.ref, [&](Node& node) {
      Node& nested = *reinterpret_cast<Node*>(reinterpret_cast<char*>(&node) + unit_size) = inner;
      nested.checksum = checksum_of(nested, outer.ref.unit() + 1, anatomy.seed());
    });
    anatomy.forge(leaf, [&](Node& node) { node.refs()[0] = Ref::to_pool({outer.ref.unit() + 1, 1}, 2); });
    CHECK(finds("overlap"));
  }
}

TEST_CASE_FIXTURE(Sample, "a writer does not overwrite nodes that lie past the frontier of their record") {
  const Contents before = read_pool(path);
  anatomy.forge([](CommitRecord& record) { record.frontier /= 2; });
  try {
    Engine::open(path).set<Text>("set").insert("late");
    FAIL("the update was committed");
  } catch (const Error& error) {
    CHECK(error.code() == ErrorCode::corruption);
    CHECK(error.what() == doctest::Contains("past the end of the space"));
  }
  CHECK(read_pool(path) == before);
}

TEST_CASE("a node that a hundred snapshots and clones share is one finding") {
  const Scratch scratch;
  const Text path = scratch.path("a.pool");
  Engine engine = create_pool(path);
  const auto map = engine.map<Text, Text>("map");
  engine.update([&](Transaction& tx) {
    for (std::uint64_t i = 0; i < 30'000; ++i) tx[map].insert(word(i), "");
  });
  for (std::uint64_t i = 0; i < 60; ++i) {
    map.erase(word(i));
    engine.create_snapshot(word(i));
    engine.clone("map", word(i));
  }
  engine.close();
  const CheckReport report = check(path);
  CHECK(problems(report.findings) == "");

  const Ref leaf = Anatomy(path).node("map", NodeKind::leaf, 5).ref;
  zero(path, leaf.offset(), 8);
  const CheckReport damaged = check(path);
  REQUIRE(problems(damaged.findings) == "node");
  CHECK(damaged.findings[0].more_owners);
}

}  // namespace
}  // namespace modstore::test
