// What implements modstore/check.hpp and modstore/inspect.hpp. It exports nothing: those headers are its interface.
// This folder has what check/, repair/, salvage/ and inspect/ share: reading a pool that may be damaged anywhere.

export module modstore.check;
