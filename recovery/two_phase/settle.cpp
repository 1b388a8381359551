// Ending a pool's doubt on an operator's word, for when its coordinator is lost.

module modstore.check;

import modstore.std;
import modstore.recovery;

namespace modstore::internal {

void settle_by_hand(const std::string& path, bool commit) {
  const Pool pool(path, {.mode = OpenMode::write});
  const CommitRecord record = recover(pool).record;
  const std::optional<Prepared> prepared = find_prepared(pool.reader(), record);
  if (!prepared) fail(ErrorCode::invalid_argument, path, "the pool is not in doubt, so there is nothing to settle");
  const Decision decision = commit ? Decision::commit : Decision::abort;
  if (ask_coordinator_unless_lost(pool, *prepared).value_or(decision) != decision) {
    fail(ErrorCode::invalid_argument, path,
         std::string("its coordinator says that the transaction was ") + (commit ? "aborted" : "committed") +
             "; open the pool for writing, which settles it so");
  }
  settle(pool, record, *prepared, decision);
}

}  // namespace modstore::internal
