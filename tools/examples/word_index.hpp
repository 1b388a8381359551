// A word index that can be killed at any moment and carries on where it was.
//
// Work waits in a durable queue. A worker takes a passage and records its words in one transaction, so a passage is
// either still queued or fully counted: never lost, and never counted twice.
#pragma once

#include <algorithm>
#include <coroutine>
#include <cstdint>
#include <functional>
#include <modstore/modstore.hpp>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

class WordIndex {
 public:
  /// A file's name, and some of its words, each followed by a space.
  using Passage = std::pair<std::string, std::string>;

  /// Creates the pool, or opens it as the last run left it.
  explicit WordIndex(const std::string& path) : engine(modstore::Engine::open(path)) {}

  /// Queues all of the passages or, after a crash, none.
  void add(const std::vector<Passage>& passages) {
    engine.update([&](modstore::Transaction& tx) {
      for (const Passage& passage : passages) tx[pending].push(passage);
    });
  }

  /// Empties the queue with `workers` coroutines on this thread. Calls `on_indexed` each time a passage is durable.
  void run(std::size_t workers, const std::function<void()>& on_indexed) {
    std::vector<modstore::Task<>> tasks;
    while (tasks.size() < workers) tasks.push_back(work(on_indexed));
    engine.run(modstore::when_all(std::move(tasks)));
  }

  modstore::Engine engine;
  modstore::Queue<Passage> pending = engine.queue<Passage>("pending");
  /// How often each word occurs.
  modstore::Map<std::string, std::uint64_t> counts = engine.map<std::string, std::uint64_t>("counts");
  /// The files that a passage has been indexed from.
  modstore::Set<std::string> files = engine.set<std::string>("files");
  /// The number of words in each indexed passage.
  modstore::Vector<std::uint64_t> lengths = engine.vector<std::uint64_t>("lengths");

 private:
  modstore::Task<> work(std::function<void()> on_indexed) {
    while (true) {
      auto tx = co_await engine.begin();
      const auto passage = tx[pending].pop();
      if (!passage) co_return;

      std::uint64_t length = 0;
      for (std::string_view rest = passage->second; !rest.empty(); ++length) {
        const std::string_view word = rest.substr(0, rest.find(' '));
        tx[counts].insert_or_assign(word, tx[counts].get(word).value_or(0) + 1);
        rest.remove_prefix(std::min(word.size() + 1, rest.size()));
      }
      tx[files].insert(passage->first);
      tx[lengths].push_back(length);

      co_await tx.commit();  // The other workers take their turns meanwhile, and all share one ordering point.
      on_indexed();
    }
  }
};
