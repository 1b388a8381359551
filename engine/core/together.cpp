// A commit across pools. Every pool keeps its turn throughout, so nothing is ever built on an undecided version.

module modstore;

import modstore.std;
import modstore.commit;
import :core;
import :dispatch;
import :draft;

namespace modstore::detail {
namespace {

using internal::Decision;
using internal::Demand;
using internal::LockMode;
using internal::Roots;
using internal::Workspace;

const internal::PoolId& id_of(const Core& core) { return core.pool().header().id; }

/// Pools are told apart by their ids, which copying a file does not change.
void require_distinct(std::vector<const Core*> cores) {
  std::ranges::sort(cores, {}, [](const Core* core) { return id_of(*core); });
  for (std::size_t i = 1; i < cores.size(); ++i) {
    if (id_of(*cores[i - 1]) != id_of(*cores[i])) continue;
    cores[i]->fail(ErrorCode::invalid_argument,
                   cores[i - 1] == cores[i] ? "the pool was given twice for one commit across pools"
                                            : "the file is a copy of " + cores[i - 1]->pool().path() +
                                                  ", so the two cannot commit together; make copies with backup");
  }
}

/// A pool that the transaction has changed.
struct Party {
  Core* core;
  Draft* draft;
  internal::Version durable;
  std::optional<internal::Prepared> prepared;
};

class JointCommit {
 public:
  /// The first of `parties`, of which there are several, is the coordinator.
  explicit JointCommit(std::span<Party> parties)
      : coordinator_(parties.front()),
        participants_(parties.subspan(1)),
        transaction_(internal::current_system().random()) {}

  void run() {
    if (!set_deciding(LockMode::exclusive)) {
      coordinator_.core->fail(ErrorCode::in_use, "another program has locked the whole file; nothing was changed");
    }
    try {
      for (Party& participant : participants_) prepare(participant);
      decide();
    } catch (...) {
      if (!undecided_) static_cast<void>(conclude(Decision::abort));
      throw;
    }
    if (const std::exception_ptr error = conclude(Decision::commit)) std::rethrow_exception(error);
  }

 private:
  bool set_deciding(LockMode mode) const {
    return coordinator_.core->pool().file().lock(internal::deciding_lock(transaction_), mode);
  }

  void prepare(Party& party) const {
    const internal::Referral referral{transaction_, id_of(*coordinator_.core), coordinator_.durable.sequence,
                                      coordinator_.core->pool().absolute_path(), party.core->pool().absolute_path()};
    party.draft->change(Demand::adds, [&](Workspace& workspace, Roots& roots) {
      roots = internal::prepare(workspace, party.durable.roots, roots, referral);
    });
    party.durable = party.draft->commit_in_turn(false);
    try {
      party.prepared = internal::find_prepared(party.core->reader(), party.durable.roots);
    } catch (...) {
      strand(party, "failed before it was decided");
      throw;
    }
  }

  /// The commit point of the whole transaction.
  void decide() {
    coordinator_.draft->change(Demand::adds, [&](Workspace& workspace, Roots& roots) {
      for (const Party& party : participants_) {
        internal::record_decision(workspace, roots, id_of(*party.core), {transaction_, party.durable.sequence});
      }
    });
    try {
      coordinator_.draft->commit_in_turn(true);
    } catch (const Error& error) {
      if (error.code() != ErrorCode::outcome_unknown) throw;
      // Only recovering the coordinator can tell. Until it is closed, its lock keeps participants from guessing.
      undecided_ = true;
      for (const Party& party : participants_) strand(party, "failed in its coordinator");
      throw;
    }
  }

  /// Settles every participant that has prepared, and returns the first failure.
  [[nodiscard]] std::exception_ptr conclude(Decision decision) const {
    std::exception_ptr first_error;
    for (const Party& party : participants_) {
      if (!party.prepared) continue;
      try {
        party.draft->commit_roots_in_turn(party.prepared->roots_after(decision), decision == Decision::commit);
      } catch (...) {
        const std::exception_ptr error = strand(party, "was decided, but could not be completed in this pool");
        if (!first_error) first_error = error;
      }
    }
    set_deciding(LockMode::none);
    return first_error;
  }

  /// Has a participant that stays prepared refuse all further writes, and returns the error that it gives.
  static std::exception_ptr strand(const Party& party, std::string_view what_happened) {
    const std::exception_ptr error = std::make_exception_ptr(
        internal::failure(ErrorCode::outcome_unknown, party.core->pool().path(),
                          "a commit across pools " + std::string(what_happened) +
                              "; reads go on, but close and reopen its pools to learn the outcome and to write again"));
    party.core->scheduler().refuse_writes(error);
    return error;
  }

  Party& coordinator_;
  std::span<Party> participants_;
  std::uint64_t transaction_;
  bool undecided_ = false;
};

/// Leaves the transactions open, with nothing left in them to commit.
void commit_open(std::span<Transaction* const> transactions) {
  std::vector<Party> changed;
  for (Transaction* transaction : transactions) {
    Core& core = *Dispatch::core(*transaction);
    Draft& draft = core.draft(Dispatch::id(*transaction));
    // What the transaction read in one pool must be durable before what it wrote in another is.
    const internal::Version durable = core.scheduler().commit_ahead();
    if (draft.changed()) changed.push_back({&core, &draft, durable, std::nullopt});
  }
  if (changed.size() == 1) changed.front().draft->commit_in_turn(true);
  if (changed.size() > 1) JointCommit(changed).run();
}

/// Ends transactions of `Engine::update` without a change, and waits until what they read is durable.
void discard(std::span<Transaction> transactions) {
  for (Transaction& transaction : transactions) transaction.abort();
  for (Transaction& transaction : transactions) Dispatch::discard(transaction);
}

std::vector<Transaction> begin_all(std::span<const std::reference_wrapper<Engine>> engines) {
  std::vector<const Core*> cores;
  std::vector<std::size_t> order;
  for (const Engine& engine : engines) {
    order.push_back(cores.size());
    cores.push_back(Dispatch::core(engine).get());
    cores.back()->require_outside_transaction();
  }
  require_distinct(cores);
  std::ranges::sort(order, {}, [&](std::size_t index) { return id_of(*cores[index]); });
  std::vector<std::optional<Transaction>> begun(engines.size());
  for (const std::size_t index : order) begun[index] = Dispatch::begin_update(engines[index]);
  std::vector<Transaction> transactions;
  transactions.reserve(begun.size());
  for (std::optional<Transaction>& transaction : begun) {
    if (transaction) transactions.push_back(std::move(*transaction));
  }
  return transactions;
}

}  // namespace

void update_together(std::span<const std::reference_wrapper<Engine>> engines,
                     const std::function<void(std::span<Transaction>)>& body) {
  std::vector<Transaction> transactions = begin_all(engines);
  try {
    body(transactions);
  } catch (...) {
    discard(transactions);
    throw;
  }
  std::vector<Transaction*> open;
  for (Transaction& transaction : transactions) {
    if (Dispatch::id(transaction) == 0) return discard(transactions);
    open.push_back(&transaction);
  }
  commit_open(open);
}

}  // namespace modstore::detail

namespace modstore {

void commit_all(const std::vector<std::reference_wrapper<Transaction>>& transactions) {
  const auto end_all = [&] {
    for (Transaction& transaction : transactions) transaction.abort();
  };
  try {
    std::vector<Transaction*> open;
    std::vector<const detail::Core*> cores;
    for (Transaction& transaction : transactions) {
      const detail::Core& core = *detail::Dispatch::core(transaction);
      core.require_may_block();
      if (detail::Dispatch::managed(transaction)) {
        core.fail(ErrorCode::misuse, "commit_all was called inside update, which commits when its function returns");
      }
      open.push_back(&transaction);
      cores.push_back(&core);
    }
    detail::require_distinct(cores);
    detail::commit_open(open);
  } catch (...) {
    end_all();
    throw;
  }
  end_all();
}

}  // namespace modstore
