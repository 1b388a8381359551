// The public error type, for the library's own modules.
module;
#include "modstore/error.hpp"

export module modstore.error;

export namespace modstore {
using modstore::Error, modstore::ErrorCode;  // NOLINT(misc-unused-using-decls)
}  // namespace modstore
