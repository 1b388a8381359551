# Clang imports a module only if it was compiled in the importer's dialect: the same standard, and GNU extensions on
# or off alike. Inside another project's build, modstore therefore takes the dialect of the targets that link it,
# however and whenever they set it. The installed package uses this file too.

# Sets `result` to the targets in and below `directory` that link modstore directly, leaving out our own.
function(modstore_find_consumers result directory)
  get_property(own_targets GLOBAL PROPERTY MODSTORE_OWN_TARGETS)
  get_directory_property(targets DIRECTORY "${directory}" BUILDSYSTEM_TARGETS)
  get_directory_property(subdirectories DIRECTORY "${directory}" SUBDIRECTORIES)
  set(consumers "")
  foreach(target IN LISTS targets)
    get_target_property(libraries ${target} LINK_LIBRARIES)
    if(NOT target IN_LIST own_targets AND ("modstore::modstore" IN_LIST libraries OR "modstore" IN_LIST libraries))
      list(APPEND consumers ${target})
    endif()
  endforeach()
  foreach(subdirectory IN LISTS subdirectories)
    modstore_find_consumers(nested "${subdirectory}")
    list(APPEND consumers ${nested})
  endforeach()
  set(${result} "${consumers}" PARENT_SCOPE)
endfunction()

# Sets `result` to the dialect that `target` asks for, as in -std=: c++20, gnu++23 and so on.
function(modstore_dialect_of result target)
  get_target_property(standard ${target} CXX_STANDARD)
  get_target_property(features ${target} COMPILE_FEATURES)
  set(level 20)
  foreach(newer 23 26)
    if(standard STREQUAL newer OR "cxx_std_${newer}" IN_LIST features)
      set(level ${newer})
    endif()
  endforeach()
  get_target_property(extensions ${target} CXX_EXTENSIONS)
  if(extensions OR extensions MATCHES "NOTFOUND$")
    set(${result} "gnu++${level}" PARENT_SCOPE)
  else()
    set(${result} "c++${level}" PARENT_SCOPE)
  endif()
endfunction()

function(modstore_adopt_dialect)
  modstore_find_consumers(consumers "${CMAKE_SOURCE_DIR}")
  if(NOT consumers)
    return()
  endif()
  list(GET consumers 0 first)
  modstore_dialect_of(dialect ${first})
  foreach(consumer IN LISTS consumers)
    modstore_dialect_of(other ${consumer})
    if(NOT other STREQUAL dialect)
      message(WARNING "modstore's modules are compiled as ${dialect} for ${first}, so ${consumer}, which is ${other}, "
                      "cannot import them. Give both the same CXX_STANDARD and CXX_EXTENSIONS.")
    endif()
    # A project that declares a CMake older than 3.28 does not look for imports unless asked.
    get_property(has_chosen TARGET ${consumer} PROPERTY CXX_SCAN_FOR_MODULES SET)
    if(NOT has_chosen)
      set_target_properties(${consumer} PROPERTIES CXX_SCAN_FOR_MODULES ON)
    endif()
  endforeach()

  string(REGEX MATCH "[0-9]+$" level "${dialect}")
  string(COMPARE EQUAL "${dialect}" "gnu++${level}" extensions)
  get_property(own_targets GLOBAL PROPERTY MODSTORE_OWN_TARGETS)
  set_target_properties(${own_targets} PROPERTIES
    CXX_STANDARD ${level} CXX_EXTENSIONS ${extensions} CXX_SCAN_FOR_MODULES ON)
endfunction()

# Adopts the consumers' dialect once the whole project has been read.
function(modstore_follow_consumers)
  cmake_language(DEFER DIRECTORY "${CMAKE_SOURCE_DIR}" CALL modstore_adopt_dialect)
endfunction()
