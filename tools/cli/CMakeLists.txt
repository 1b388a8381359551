# The program `modstore`. Each file in commands/ registers its own commands: see command.hpp.

find_package(CLI11 REQUIRED)
find_path(MODSTORE_RAPIDJSON_INCLUDE_DIR rapidjson/reader.h REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp *.cppm)
modstore_add_program(modstore-cli INSTALL OUTPUT_NAME modstore SOURCES ${sources} LIBRARIES CLI11::CLI11)
target_include_directories(modstore-cli PRIVATE .)
target_include_directories(modstore-cli SYSTEM PRIVATE "${MODSTORE_RAPIDJSON_INCLUDE_DIR}")

# CLI11 is slow to optimise, and runs once.
set_source_files_properties(arguments.cpp PROPERTIES COMPILE_OPTIONS -O0 CXX_SCAN_FOR_MODULES OFF)
