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

# Sets `result` to what must follow libmodstore.a on a link line, in order.
function(modstore_link_dependencies result system_allocator)
  find_package(Threads REQUIRED)
  modstore_require(PMEM PACKAGE libpmem-dev LIBRARY pmem)
  modstore_require(URING PACKAGE liburing-dev LIBRARY uring)
  set(items "${MODSTORE_PMEM_LIBRARY}" "${MODSTORE_URING_LIBRARY}" Threads::Threads)
  if(NOT system_allocator)
    # libmimalloc.so also defines malloc and operator new, and the loader binds a name to the first library that has
    # it. Naming the C and C++ runtimes ahead of it leaves the host its own allocator; the mi_ functions still work.
    modstore_require(MIMALLOC PACKAGE libmimalloc-dev LIBRARY mimalloc)
    list(APPEND items "-Wl,--push-state,--no-as-needed,-lstdc++,-lc,--pop-state" "${MODSTORE_MIMALLOC_LIBRARY}")
  endif()
  set(${result} "${items}" PARENT_SCOPE)
endfunction()
