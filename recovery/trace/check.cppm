// Checking a trace that is given in pieces. modstore/trace.hpp has the rules.
module;
#include "modstore/trace.hpp"

export module modstore.trace_check;

import modstore.std;

export namespace modstore::internal {

using pool_tools::TraceReport, pool_tools::TraceViolation;

/// Checks the trace that `read` delivers, in pieces of any size and then an empty one. Throws `invalid_argument`, with
/// `name` in the message, if that is not a trace.
TraceReport check_trace(const std::string& name, const std::function<std::string_view()>& read);

}  // namespace modstore::internal
