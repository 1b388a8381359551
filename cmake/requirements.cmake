# What modstore needs of the machine that builds or links it. The installed package uses this file too.

# Sets `result` to why this toolchain cannot compile modstore's modules, or to nothing if it can.
function(modstore_toolchain_problem result)
  set(problem "")
  if(CMAKE_VERSION VERSION_LESS 3.28)
    set(problem "modstore needs CMake 3.28 or later for C++20 modules, and this is CMake ${CMAKE_VERSION}.")
  elseif(NOT CMAKE_CXX_COMPILER_ID STREQUAL "Clang" OR CMAKE_CXX_COMPILER_VERSION VERSION_LESS 19)
    set(compiler "'${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}'")
    if(NOT CMAKE_CXX_COMPILER_ID)
      set(compiler "not enabled")
    endif()
    string(CONCAT problem "modstore needs Clang 19 or later for C++20 modules, and the C++ compiler is ${compiler}. "
                          "Configure a new build directory with -G Ninja -DCMAKE_CXX_COMPILER=clang++-19.")
  elseif(NOT CMAKE_GENERATOR MATCHES "^Ninja")
    string(CONCAT problem "modstore needs the Ninja generator for C++20 modules, and this is '${CMAKE_GENERATOR}'. "
                          "Configure a new build directory with -G Ninja.")
  elseif(NOT CMAKE_CXX_COMPILER_CLANG_SCAN_DEPS)
    string(CONCAT problem "modstore needs clang-scan-deps for C++20 modules. "
                          "Install it (Debian: clang-tools-19) and configure a new build directory.")
  endif()
  set(${result} "${problem}" PARENT_SCOPE)
endfunction()

# Stops with one message if this toolchain cannot build modstore.
function(modstore_check_toolchain)
  modstore_toolchain_problem(problem)
  if(problem)
    message(FATAL_ERROR "${problem} An installed modstore serves any C++20 compiler through its header.")
  endif()
endfunction()

# Finds `header` and, if named, `library`; stores them in MODSTORE_<name>_INCLUDE_DIR and MODSTORE_<name>_LIBRARY.
#   modstore_require(<name> PACKAGE <Debian package> [HEADER <header>] [LIBRARY <library>])
function(modstore_require name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "PACKAGE;HEADER;LIBRARY" "")
  if(arg_HEADER)
    find_path(MODSTORE_${name}_INCLUDE_DIR "${arg_HEADER}")
    if(NOT MODSTORE_${name}_INCLUDE_DIR)
      message(FATAL_ERROR "modstore needs the header ${arg_HEADER}. Install it (Debian: ${arg_PACKAGE}).")
    endif()
  endif()
  if(arg_LIBRARY)
    find_library(MODSTORE_${name}_LIBRARY "${arg_LIBRARY}")
    if(NOT MODSTORE_${name}_LIBRARY)
      message(FATAL_ERROR "modstore needs the library lib${arg_LIBRARY}. Install it (Debian: ${arg_PACKAGE}).")
    endif()
  endif()
endfunction()

# Stops unless the liburing.h in `directory` is of release `oldest` or later, as `user` needs. liburing has no version
# macros before 2.4, so a release is told by a name that it introduced.
function(modstore_check_liburing directory oldest user)
  set(introduced_by_2.2 io_uring_register_ring_fd)
  set(introduced_by_2.3 io_uring_submit_and_get_events)
  file(STRINGS "${directory}/liburing.h" declarations REGEX "${introduced_by_${oldest}}")
  if(NOT declarations)
    message(FATAL_ERROR "${user} needs liburing ${oldest} or later, and ${directory}/liburing.h is older. Install a "
                        "newer one, name its prefix in CMAKE_PREFIX_PATH and configure a new build directory.")
  endif()
endfunction()

# Makes DWARF 4 the format of whatever debug information `target` is built with, unless its flags name a version.
# valgrind 3.19 gives up on a program that holds any of Clang's DWARF 5.
function(modstore_suit_valgrind target scope)
  target_compile_options(${target} ${scope} "$<$<COMPILE_LANG_AND_ID:CXX,Clang>:-fdebug-default-version=4>")
endfunction()

# Sets `result` to what must follow libmodstore++.a on a link line, once MODSTORE_URING_LIBRARY has been found. libpmem
# and mimalloc are not among it: the library loads them privately at run time. FindThreads is not asked for -pthread,
# because it stops a project that has enabled no language.
function(modstore_link_dependencies result)
  set(${result} "${MODSTORE_URING_LIBRARY}" -pthread ${CMAKE_DL_LIBS} PARENT_SCOPE)
endfunction()
