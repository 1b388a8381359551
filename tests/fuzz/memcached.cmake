set(server "${modstore_SOURCE_DIR}/tools/memcached")
modstore_add_fuzzer(memcached-parser
  SOURCES memcached_parser.cpp "${server}/parser.cpp" "${server}/classic_lines.cpp" "${server}/meta_lines.cpp"
  INCLUDES "${server}" "${modstore_SOURCE_DIR}/tests/memcached"
  DICTIONARY memcached.dict RUNS 10000)
