// A host of the static library that allocates many coroutine frames, and frees some of them on another thread.
// Prints where its malloc comes from, and whether mimalloc has been loaded.

#include <dlfcn.h>

#include <cstdio>
#include <string>
#include <thread>
#include <vector>

import modstore;

namespace {

modstore::Task<> do_nothing() { co_return; }

modstore::Task<> fill(modstore::Engine& engine, modstore::Map<int, std::string> texts) {
  modstore::Transaction tx = co_await engine.begin();
  for (int key = 0; key < 2000; ++key) tx[texts].insert_or_assign(key, std::string(500, 'x'));
  co_await tx.commit();
}

}  // namespace

int main() {
  auto engine = modstore::Engine::open("coroutines.pool");
  std::vector<modstore::Task<>> tasks;
  std::thread([&] {
    for (int count = 0; count < 200'000; ++count) tasks.push_back(do_nothing());
  }).join();
  tasks.clear();
  engine.run(fill(engine, engine.map<int, std::string>("texts")));

  Dl_info owner{};
  if (::dladdr(::dlsym(RTLD_DEFAULT, "malloc"), &owner) != 0) std::printf("malloc from %s\n", owner.dli_fname);
  const bool loaded = ::dlopen("libmimalloc.so.2", RTLD_NOW | RTLD_NOLOAD) != nullptr;
  std::puts(loaded ? "mimalloc loaded" : "mimalloc not loaded");
}
