# libFuzzer targets. They are built where this suite is listed in MODSTORE_SUITES, as in the asan preset, and then the
# library counts coverage too.
#
#   ctest --preset asan -L fuzz                                                a short seeded run of each
#   MODSTORE_FUZZ_SECONDS=600 cmake --build build/asan --target soak-fuzzers   a long run of each, one at a time

if(NOT "fuzz" IN_LIST MODSTORE_SUITES)
  return()
endif()

# Unlike -fsanitize=fuzzer-no-link this traces no comparisons, which would slow down every other test of the preset.
set(coverage -fsanitize-coverage=inline-8bit-counters,pc-table)
target_compile_options(modstore PRIVATE ${coverage})

add_custom_target(soak-fuzzers)

# Declares the program fuzz-<name>, whose sources define LLVMFuzzerTestOneInput, with its short and its long run.
# CORPUS is a directory of first inputs, which is never written to. RUNS is the number of inputs in the short run.
#   modstore_add_fuzzer(<name> SOURCES <source>... [INCLUDES <directory>...] [LIBRARIES <library>...]
#                       [CORPUS <directory>] [DICTIONARY <file>] [RUNS <count>] [MAX_LENGTH <bytes>])
function(modstore_add_fuzzer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "CORPUS;DICTIONARY;RUNS;MAX_LENGTH" "SOURCES;INCLUDES;LIBRARIES")
  modstore_add_program(fuzz-${name} SOURCES ${arg_SOURCES} LIBRARIES ${arg_LIBRARIES})
  target_include_directories(fuzz-${name} PRIVATE ${arg_INCLUDES})
  target_compile_options(fuzz-${name} PRIVATE ${coverage} -fsanitize-coverage=trace-cmp)
  target_link_options(fuzz-${name} PRIVATE -fsanitize=fuzzer)

  if(NOT arg_RUNS)
    set(arg_RUNS 20000)
  endif()
  if(NOT arg_MAX_LENGTH)
    set(arg_MAX_LENGTH 4096)
  endif()
  set(arguments $<TARGET_FILE:fuzz-${name}> "${PROJECT_BINARY_DIR}/fuzz/${name}" -max_len=${arg_MAX_LENGTH})
  if(arg_DICTIONARY)
    cmake_path(ABSOLUTE_PATH arg_DICTIONARY)
    list(APPEND arguments "-dict=${arg_DICTIONARY}")
  endif()
  if(arg_CORPUS)
    cmake_path(ABSOLUTE_PATH arg_CORPUS)
    list(APPEND arguments "${arg_CORPUS}")
  endif()

  set(run "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/run")
  add_test(NAME "fuzz: ${name} survives a short seeded run" COMMAND "${run}" ${arg_RUNS} ${arguments})
  set_tests_properties("fuzz: ${name} survives a short seeded run" PROPERTIES LABELS fuzz)
  add_custom_target(soak-fuzz-${name} COMMAND "${run}" soak ${arguments} DEPENDS fuzz-${name} USES_TERMINAL VERBATIM)
  add_dependencies(soak-fuzzers soak-fuzz-${name})
endfunction()

# Each NAME.cmake here declares further fuzzers.
file(GLOB declarations CONFIGURE_DEPENDS *.cmake)
foreach(declaration IN LISTS declarations)
  include("${declaration}")
endforeach()
