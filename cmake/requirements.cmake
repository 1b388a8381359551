# What modstore needs of the machine that builds or links it. The installed package uses this file too.

# Stops with one message if this toolchain cannot build modstore's modules.
function(modstore_check_toolchain)
  if(NOT CMAKE_CXX_COMPILER_ID STREQUAL "Clang" OR CMAKE_CXX_COMPILER_VERSION VERSION_LESS 19)
    message(FATAL_ERROR "modstore needs Clang 19 or later for C++20 modules, and the C++ compiler is "
                        "'${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}'. "
                        "Configure a new build directory with -G Ninja -DCMAKE_CXX_COMPILER=clang++-19.")
  endif()
  if(NOT CMAKE_GENERATOR MATCHES "^Ninja")
    message(FATAL_ERROR "modstore needs the Ninja generator for C++20 modules, and this is '${CMAKE_GENERATOR}'. "
                        "Configure a new build directory with -G Ninja.")
  endif()
  if(NOT CMAKE_CXX_COMPILER_CLANG_SCAN_DEPS)
    message(FATAL_ERROR "modstore needs clang-scan-deps for C++20 modules. "
                        "Install it (Debian: clang-tools-19) and configure a new build directory.")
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

# Sets `result` to what must follow libmodstore.a on a link line. mimalloc is not among it: libmimalloc.so defines
# malloc and operator new, so the library loads it privately at run time.
function(modstore_link_dependencies result)
  find_package(Threads REQUIRED)
  modstore_require(PMEM PACKAGE libpmem-dev LIBRARY pmem)
  modstore_require(URING PACKAGE liburing-dev LIBRARY uring)
  set(${result} "${MODSTORE_PMEM_LIBRARY}" "${MODSTORE_URING_LIBRARY}" Threads::Threads ${CMAKE_DL_LIBS} PARENT_SCOPE)
endfunction()
