// A pool that stands at a prepared version is in doubt until its coordinator has been asked.
//
// A transaction has committed if and only if the coordinator durably holds a decision for it. The lack of one is final
// once no writer is still deciding, which a lock tells, and the coordinator has been recovered since: a writer that was
// killed as it voided a record leaves a disk that may still hold what can no longer be read.

export module modstore.recovery:doubt;

import modstore.std;
import modstore.containers;
import modstore.heap;
import :control_io;
import :follower;
import :locks;
import :pool;
import :prepared;
import :reseal;
import :root_choice;

namespace modstore::internal {

/// What came of looking for the coordinator at one path.
struct Answer {
  std::optional<Decision> decision;
  std::string obstacle;   ///< Why there is no decision.
  bool withheld = false;  ///< The coordinator may well know, so nobody else may decide.
  bool passing = false;   ///< The obstacle may soon be gone.
};

class Inquiry {
 public:
  Inquiry(const Pool& participant, const Prepared& prepared, bool may_recover)
      : participant_(participant), prepared_(prepared), referral_(prepared.referral), may_recover_(may_recover) {}

  [[nodiscard]] Answer answer() const {
    Answer at_recorded_path;
    for (const std::string& path : places()) {
      Answer answer = ask(path);
      for (int attempt = 1; answer.passing && attempt < max_attempts; ++attempt) {
        std::this_thread::sleep_for(pause);
        answer = ask(path);
      }
      if (answer.decision || answer.withheld) return answer;
      if (path == referral_.coordinator_path) at_recorded_path = answer;
    }
    return at_recorded_path;
  }

  [[noreturn]] void give_up(const Answer& answer) const {
    const std::string advice =
        answer.withheld
            ? "try again once that pool can be opened"
            : "make that pool available there or beside this one, or decide with `modstore fsck " +
                  participant_.path() +
                  " --settle commit|abort`, where a wrong choice leaves the transaction in only some of its pools";
    fail(ErrorCode::in_doubt, participant_.path(),
         "a commit across pools was interrupted, and its coordinator " + quote(referral_.coordinator_path) +
             " cannot say how it ended (" + answer.obstacle + "); " + advice);
  }

 private:
  static constexpr int max_attempts = 100;
  static constexpr std::chrono::milliseconds pause{10};

  /// Pools that were moved or copied together belong together, so for those the neighbour comes first.
  [[nodiscard]] std::vector<std::string> places() const {
    const std::string& recorded = referral_.coordinator_path;
    const std::string& own = participant_.path();
    const std::string beside = own.substr(0, own.rfind('/') + 1) + recorded.substr(recorded.rfind('/') + 1);
    if (beside == recorded) return {recorded};
    if (participant_.file().is_at(referral_.own_path)) return {recorded, beside};
    return {beside, recorded};
  }

  [[nodiscard]] Answer ask(const std::string& path) const {
    try {
      const Pool coordinator(path, {.mode = OpenMode::read});
      if (coordinator.header().id != referral_.coordinator) return {.obstacle = "another pool has taken its place"};
      return read_answer(coordinator);
    } catch (const Error& error) {
      if (error.code() == ErrorCode::not_found) return {.obstacle = "there is no such file"};
      const bool busy = error.code() == ErrorCode::in_use;
      const bool lost = error.code() == ErrorCode::not_a_pool || error.code() == ErrorCode::truncated ||
                        error.code() == ErrorCode::corruption;
      return {.obstacle = quote(error.what()), .withheld = !lost, .passing = busy};
    }
  }

  [[nodiscard]] Answer read_answer(const Pool& coordinator) const {
    // Asked first: whatever a writer decided before it let go of this lock is in the version that is pinned next.
    if (coordinator.file().find_lock(deciding_lock(referral_.transaction))) {
      return {.obstacle = "its engine is still deciding, or has failed and must be closed",
              .withheld = true,
              .passing = true};
    }
    const bool is_served = coordinator.file().find_lock(serving_lock).has_value();
    Follower follower(coordinator);
    const RootChoice choice = follower.pin();
    if (choice.verdict == Verdict::sealed || !may_recover_) {
      Answer answer = answer_in(coordinator, choice.record);
      if (answer.decision != Decision::abort || is_served || !may_recover_) return answer;
    }
    const Pool writable(coordinator.path(), {.mode = OpenMode::write});
    if (writable.header().id != referral_.coordinator) return {.obstacle = "another pool has taken its place"};
    return answer_in(writable, recover(writable).record);
  }

  [[nodiscard]] Answer answer_in(const Pool& coordinator, const CommitRecord& record) const {
    if (record.sequence < referral_.coordinator_version) return {.obstacle = "the file is an older copy of it"};
    const std::optional<Decided> decided = find_decision(coordinator.reader(), record.roots, participant_.header().id);
    if (decided && decided->transaction == referral_.transaction) return {.decision = Decision::commit};
    if (decided && decided->participant_version > prepared_.version) {
      return {.obstacle = "it has since committed with a newer copy of this pool"};
    }
    return {.decision = Decision::abort};
  }

  const Pool& participant_;
  const Prepared& prepared_;
  const Referral& referral_;
  bool may_recover_;
};

}  // namespace modstore::internal

export namespace modstore::internal {

/// The coordinator's decision on what `participant` has prepared. Throws `in_doubt` if that cannot be had.
/// With `may_recover`, the coordinator is recovered first where that is needed to make the answer durable.
/// Without it nothing is written, and the answer is the one that recovery will give.
Decision ask_coordinator(const Pool& participant, const Prepared& prepared, bool may_recover) {
  const Inquiry inquiry(participant, prepared, may_recover);
  const Answer answer = inquiry.answer();
  if (!answer.decision) inquiry.give_up(answer);
  return *answer.decision;
}

/// As `ask_coordinator` with `may_recover`, but nothing if the coordinator is lost, and not merely out of reach.
std::optional<Decision> ask_coordinator_unless_lost(const Pool& participant, const Prepared& prepared) {
  const Inquiry inquiry(participant, prepared, true);
  const Answer answer = inquiry.answer();
  if (answer.withheld) inquiry.give_up(answer);
  return answer.decision;
}

/// Ends the doubt with one more commit, sealed, and returns its record. `recovered` is what `recover` chose for
/// `pool`, and `prepared` was found in it. Safe to interrupt at any point.
CommitRecord settle(const Pool& pool, const CommitRecord& recovered, const Prepared& prepared, Decision decision) {
  CommitRecord record = recovered;
  ++record.sequence;
  record.roots = prepared.roots_after(decision);
  record.census = {};
  record.digest = 0;  // It bears no node.
  commit_stepwise(pool.medium(), record, pool.header().seed);
  return record;
}

/// As `recover`, and then settles a pool in doubt as its coordinator says. Throws `in_doubt`.
RootChoice recover_and_settle(const Pool& pool) {
  RootChoice choice = recover(pool);
  if (const std::optional<Prepared> prepared = find_prepared(pool.reader(), choice.record)) {
    choice.record = settle(pool, choice.record, *prepared, ask_coordinator(pool, *prepared, true));
  }
  return choice;
}

/// What the versions of a pool show to a reader that may not write. Any number of threads may share one.
class DoubtReader {
 public:
  explicit DoubtReader(const Pool& pool) : pool_(pool) {}

  /// The roots of `record`, which is pinned, without its prepared state. Throws `in_doubt`.
  [[nodiscard]] Roots visible_roots(const CommitRecord& record) {
    const std::optional<Prepared> prepared = find_prepared(pool_.reader(), record);
    if (!prepared) return record.roots;
    const std::scoped_lock lock(mutex_);
    if (asked_about_ != prepared->version) {
      // A live writer is part way through the commit, and has told nobody of it yet.
      if (pool_.file().find_lock(serving_lock)) return prepared->if_aborted;
      decision_ = ask_coordinator(pool_, *prepared, false);
      asked_about_ = prepared->version;
    }
    return prepared->roots_after(decision_);
  }

 private:
  const Pool& pool_;
  ForkSafeMutex mutex_;
  Sequence asked_about_ = 0;
  Decision decision_ = Decision::abort;
};

}  // namespace modstore::internal
