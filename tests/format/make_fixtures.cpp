// Writes DIRECTORY/file.pool on the file medium, and DIRECTORY/pmem.pool with pmem forced on a tmpfs.

#include <unistd.h>

#include <cstdio>
#include <exception>
#include <filesystem>
#include <string>

#include "contents.hpp"

import modstore;

namespace modstore::test {
namespace {

void fill(Transaction& tx, const Handles& handles) {
  const Contents contents = contents_before();
  for (const auto& [key, value] : contents.map) tx[handles.map].insert(key, value);
  for (const std::uint64_t key : contents.set) tx[handles.set].insert(key);
  for (const Point& point : contents.stack) tx[handles.stack].push(point);
  for (const Email& email : contents.queue) tx[handles.queue].push(email);
  for (const Scalars& scalars : contents.vector) tx[handles.vector].push_back(scalars);
  for (const auto& [key, value] : contents.ordered_map) tx[handles.ordered_map].insert(key, value);
  for (int at = 0; at < empty_containers; at += 3) {
    tx.set<bool>("empty " + std::to_string(at));
    tx.queue<bool>("empty " + std::to_string(at + 1));
    tx.ordered_map<bool, bool>("empty " + std::to_string(at + 2));
  }
}

/// The changes after the snapshot are a commit each, so the pool has shared nodes, dead ones and a ring that has
/// wrapped.
void write_pool(const std::filesystem::path& path, Medium medium) {
  std::filesystem::remove(path);
  Engine engine = Engine::open(path, {.medium = medium});
  const Handles handles(engine);
  const auto create = [&](const auto&... handle) { (engine.create(handle), ...); };
  create(handles.map, handles.set, handles.stack, handles.queue, handles.vector, handles.ordered_map);
  engine.update([&](Transaction& tx) { fill(tx, handles); });
  engine.clone("map", "clone");
  engine.create_snapshot(snapshot_name);

  handles.map.erase("key 7");
  handles.clone.insert_or_assign("key 8", "changed");
  handles.set.erase(0);
  handles.stack.pop();
  engine.update([&](Transaction& tx) {
    for (std::size_t popped = 0; popped < popped_from_queue; ++popped) tx[handles.queue].pop();
  });
  handles.vector.set(5, {});
  handles.ordered_map.insert({"z", 0}, -0.5);
  engine.close();
}

void write_pools(const std::filesystem::path& directory) {
  write_pool(directory / "file.pool", Medium::file);
  const std::string in_memory = "/dev/shm/modstore-fixture-" + std::to_string(::getpid());
  write_pool(in_memory, Medium::pmem);
  std::filesystem::copy_file(in_memory, directory / "pmem.pool", std::filesystem::copy_options::overwrite_existing);
  std::filesystem::remove(in_memory);
}

}  // namespace
}  // namespace modstore::test

int main(int count, char** words) {
  if (count != 2) {
    std::fputs("usage: make-format-fixtures DIRECTORY\n", stderr);
    return 2;
  }
  try {
    modstore::test::write_pools(words[1]);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
  }
}
