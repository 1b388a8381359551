// Ending a pool's doubt on an operator's word, for when its coordinator is lost.
module;
#include "modstore/check.hpp"

module modstore.check;

import modstore.std;
import modstore.recovery;

namespace modstore::pool_tools {

using namespace internal;

extern "C++" void settle(const std::filesystem::path& path, Outcome outcome) {
  const bool commit = outcome == Outcome::commit;
  const Pool pool(path.native(), {.mode = OpenMode::write});
  const CommitRecord record = recover(pool).record;
  const std::optional<Prepared> prepared = find_prepared(pool.reader(), record);
  if (!prepared)
    fail(ErrorCode::invalid_argument, path.native(), "the pool is not in doubt, so there is nothing to settle");
  const Decision decision = commit ? Decision::commit : Decision::abort;
  if (ask_coordinator_unless_lost(pool, *prepared).value_or(decision) != decision) {
    fail(ErrorCode::invalid_argument, path.native(),
         std::string("its coordinator says that the transaction was ") + (commit ? "aborted" : "committed") +
             "; open the pool for writing, which settles it so");
  }
  internal::settle(pool, record, *prepared, decision);
}

}  // namespace modstore::pool_tools
