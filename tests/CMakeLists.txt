# Each directory here is a suite: its sources become the doctest program test-<suite>. A suite that needs more has a
# CMakeLists.txt of its own, which calls modstore_add_suite. support/ holds modules that every suite can import, and
# fixtures/ holds what tests read or build while they run.

find_package(doctest REQUIRED)

# Tests take longer to compile than to run, so they are optimised less than the library and use doctest's short macros.
add_library(test-settings INTERFACE)
target_link_libraries(test-settings INTERFACE doctest::doctest)
target_compile_options(test-settings INTERFACE $<IF:$<CONFIG:Release>,-O1,-O0>)
target_compile_definitions(test-settings INTERFACE
  DOCTEST_CONFIG_SUPER_FAST_ASSERTS
  DOCTEST_CONFIG_USE_STD_HEADERS
  MODSTORE_BIN_DIR="${PROJECT_BINARY_DIR}/bin"
  MODSTORE_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

# Not an OBJECT library: in CMake 3.28.0 those cannot import modules.
add_library(test-main STATIC main.cpp)
modstore_target_defaults(test-main)
target_link_libraries(test-main PRIVATE test-support test-settings)
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cppm)
add_library(test-support STATIC)
modstore_target_defaults(test-support)
modstore_target_sources(test-support PUBLIC ${support_sources})
target_link_libraries(test-support PUBLIC modstore::modstore test-settings)

# Declares test-<suite> and registers its cases with ctest. SOURCES defaults to the .cpp and .cppm files in
# tests/<suite>/. DEPENDS names the targets of programs that the suite runs.
#   modstore_add_suite(<suite> [SOURCES <source>...] [LIBRARIES <library>...] [DEPENDS <target>...])
function(modstore_add_suite suite)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;DEPENDS")
  if(NOT arg_SOURCES)
    set(directory "${modstore_SOURCE_DIR}/tests/${suite}")
    file(GLOB arg_SOURCES CONFIGURE_DEPENDS "${directory}/*.cpp" "${directory}/*.cppm")
  endif()
  modstore_add_program(test-${suite}
    SOURCES ${arg_SOURCES} LIBRARIES test-main test-support test-settings ${arg_LIBRARIES})
  if(arg_DEPENDS)
    add_dependencies(test-${suite} ${arg_DEPENDS})
  endif()

  set(script "${CMAKE_CURRENT_BINARY_DIR}/discover-${suite}.cmake")
  file(GENERATE OUTPUT "${script}" CONTENT "include([[${modstore_SOURCE_DIR}/cmake/discover-tests.cmake]])
modstore_discover_tests(${suite} [[$<TARGET_FILE:test-${suite}>]])\n")
  set_property(DIRECTORY APPEND PROPERTY TEST_INCLUDE_FILES "${script}")
endfunction()

# Registers the unittest cases of a Python script in the current directory, or the named ones, as one test. It counts as
# skipped if any of them skips. The script can import support/scripts.py.
#   modstore_add_script_test(<suite> <promise> <script> [<case>...])
function(modstore_add_script_test suite promise script)
  set(environment
    "PYTHONPATH=${modstore_SOURCE_DIR}/tests/support" "MODSTORE_BUILD_DIR=${modstore_BINARY_DIR}"
    "MODSTORE_CMAKE=${CMAKE_COMMAND}" "MODSTORE_CXX=${CMAKE_CXX_COMPILER}")
  add_test(NAME "${suite}: ${promise}" COMMAND python3 -B "${modstore_SOURCE_DIR}/tests/support/run_script.py"
    "${CMAKE_CURRENT_SOURCE_DIR}/${script}" ${ARGN})
  set_tests_properties("${suite}: ${promise}" PROPERTIES
    LABELS ${suite} ENVIRONMENT "${environment}" SKIP_RETURN_CODE 77)
endfunction()

file(GLOB suites CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" */*.cpp */CMakeLists.txt)
list(TRANSFORM suites REPLACE "/.*" "")
list(REMOVE_DUPLICATES suites)
list(REMOVE_ITEM suites fixtures support)
foreach(suite IN LISTS suites)
  if(MODSTORE_SUITES AND NOT suite IN_LIST MODSTORE_SUITES)
    continue()
  elseif(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${suite}/CMakeLists.txt")
    add_subdirectory(${suite})
  else()
    modstore_add_suite(${suite})
  endif()
endforeach()
