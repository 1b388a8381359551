# An input is up to eight edits to a pool: see pool_mutator.hpp.

add_library(pool-mutator STATIC pool_mutator.cpp)
modstore_target_defaults(pool-mutator)
target_link_libraries(pool-mutator PUBLIC modstore::modstore)

modstore_add_fuzzer(pool-open SOURCES pool_open.cpp LIBRARIES pool-mutator RUNS 400 MAX_LENGTH 64)
modstore_add_fuzzer(pool-read SOURCES pool_read.cpp LIBRARIES pool-mutator RUNS 400 MAX_LENGTH 64)
modstore_add_fuzzer(pool-check SOURCES pool_check.cpp LIBRARIES pool-mutator RUNS 300 MAX_LENGTH 64)
