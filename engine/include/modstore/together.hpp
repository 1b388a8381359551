// Commits across pools: after any crash, all of the pools show the transaction or none does.
//
// With k pools changed, that takes 2(k-1)+1 ordering points, one after another. The first of them, in the order given,
// is the coordinator. A pool that a crash leaves in doubt asks that one when it is next opened.
#pragma once

#include <concepts>
#include <functional>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "modstore/engine.hpp"
#include "modstore/transaction.hpp"

namespace modstore::detail {

void update_together(std::span<const std::reference_wrapper<Engine>> engines,
                     const std::function<void(std::span<Transaction>)>& body);

}  // namespace modstore::detail

namespace modstore {

/// As `Engine::update`, with one transaction for each of `engines`, in their order. The writer locks are taken in the
/// order of the pools' ids, so callers cannot deadlock. If `body` throws, or aborts one transaction, none is committed.
template <std::invocable<std::span<Transaction>> Body>
auto update_all(const std::vector<std::reference_wrapper<Engine>>& engines, Body&& body) {
  using Result = std::invoke_result_t<Body, std::span<Transaction>>;
  static_assert(!requires { typename Result::promise_type; }, "the body of update_all is not a coroutine");
  if constexpr (std::is_void_v<Result>) {
    detail::update_together(engines, [&](std::span<Transaction> all) { std::forward<Body>(body)(all); });
  } else {
    std::optional<decltype([](auto value) { return value; }(std::declval<Result>()))> result;
    detail::update_together(engines,
                            [&](std::span<Transaction> all) { result.emplace(std::forward<Body>(body)(all)); });
    return std::move(*result);
  }
}

/// `update_all` for two engines.
template <std::invocable<Transaction&, Transaction&> Body>
auto update(Engine& first, Engine& second, Body&& body) {
  return update_all({first, second},
                    [&](std::span<Transaction> both) { return std::forward<Body>(body)(both[0], both[1]); });
}

/// Commits open transactions of different engines as one, and blocks until they are durable. They have all ended
/// afterwards, even if it throws. Callers that begin on the same engines in different orders can deadlock.
void commit_all(const std::vector<std::reference_wrapper<Transaction>>& transactions);

}  // namespace modstore
