# Read by ctest: makes each test case of a doctest program a ctest test, labelled with its suite.
#
# A case is selected by its position rather than by its name. doctest reads a name as a list of patterns, and a
# pattern that matches nothing would pass.

function(modstore_discover_tests suite program)
  execute_process(COMMAND "${program}" --list-test-cases --order-by=file --no-intro --no-colors
    OUTPUT_VARIABLE listing RESULT_VARIABLE status)
  if(NOT status EQUAL 0 OR NOT listing MATCHES "=====\n(.+)\n=====")
    add_test("${suite}: is built and has test cases" false)
    set_tests_properties("${suite}: is built and has test cases" PROPERTIES LABELS "${suite}")
    return()
  endif()

  # Semicolons, brackets and backslashes would split or join the elements of a CMake list.
  string(REPLACE ";" "," names "${CMAKE_MATCH_1}")
  string(REGEX REPLACE "[][\\]" "_" names "${names}")
  string(REPLACE "\n" ";" names "${names}")

  set(position 0)
  foreach(name IN LISTS names)
    math(EXPR position "${position} + 1")
    add_test("${suite}: ${name}" "${program}" --order-by=file --first=${position} --last=${position})
    set_tests_properties("${suite}: ${name}" PROPERTIES LABELS "${suite}" SKIP_RETURN_CODE 77)
  endforeach()
endfunction()
