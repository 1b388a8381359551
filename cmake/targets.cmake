# How the project's own targets are declared.

# Gives `target` the project's language level and warnings. Every target that compiles our code goes through here.
function(modstore_target_defaults target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  modstore_suit_valgrind(${target} PRIVATE)
  set_property(GLOBAL APPEND PROPERTY MODSTORE_OWN_TARGETS ${target})
  if(modstore_IS_TOP_LEVEL)
    target_compile_options(${target} PRIVATE
      -Wall -Wextra -Wshadow -Wconversion -Wthread-safety
      -Wno-sign-conversion -Wno-missing-field-initializers -Wno-missing-designated-field-initializers)
    set_target_properties(${target} PROPERTIES COMPILE_WARNING_AS_ERROR ON)
  endif()
endfunction()

# Adds sources to `target`; the .cppm files among them are modules, which its users can import if `scope` is PUBLIC.
#   modstore_target_sources(<target> PUBLIC|PRIVATE <source>...)
function(modstore_target_sources target scope)
  set(modules ${ARGN})
  set(plain ${ARGN})
  list(FILTER modules INCLUDE REGEX "\\.cppm$")
  list(FILTER plain EXCLUDE REGEX "\\.cppm$")
  target_sources(${target} PRIVATE ${plain})
  if(modules)
    string(TOLOWER "${scope}_modules" file_set)
    target_sources(${target} ${scope}
      FILE_SET ${file_set} TYPE CXX_MODULES BASE_DIRS "${modstore_SOURCE_DIR}" FILES ${modules})
  endif()
endfunction()

# Declares a program that links modstore. INSTALL puts it in PREFIX/bin.
#   modstore_add_program(<name> [INSTALL] [OUTPUT_NAME <file>] SOURCES <source>... [LIBRARIES <library>...])
function(modstore_add_program name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "INSTALL" "OUTPUT_NAME" "SOURCES;LIBRARIES")
  add_executable(${name})
  modstore_target_defaults(${name})
  modstore_target_sources(${name} PRIVATE ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE modstore::modstore ${arg_LIBRARIES})
  target_compile_definitions(${name} PRIVATE MODSTORE_VERSION="${modstore_VERSION}")
  if(arg_OUTPUT_NAME)
    set_target_properties(${name} PROPERTIES OUTPUT_NAME ${arg_OUTPUT_NAME})
  endif()
  if(arg_INSTALL AND MODSTORE_INSTALL)
    install(TARGETS ${name} RUNTIME)
  endif()
endfunction()
