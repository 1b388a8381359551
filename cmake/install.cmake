# Installs the archive, the interface units as source, and the package that find_package(modstore) reads.

include(CMakePackageConfigHelpers)

set(package_directory "${CMAKE_INSTALL_LIBDIR}/cmake/modstore")
set(MODSTORE_UNIT_DIRECTORY "${CMAKE_INSTALL_DATADIR}/modstore")

install(FILES "$<TARGET_FILE:modstore>" TYPE LIB)
foreach(unit IN LISTS MODSTORE_INTERFACE_UNITS)
  cmake_path(GET unit PARENT_PATH directory)
  install(FILES "${unit}" DESTINATION "${MODSTORE_UNIT_DIRECTORY}/${directory}")
endforeach()
foreach(directory IN LISTS MODSTORE_INCLUDE_DIRECTORIES)
  install(DIRECTORY "${directory}/" TYPE INCLUDE OPTIONAL)
endforeach()
install(FILES LICENSE TYPE DOC RENAME copyright)

configure_package_config_file(cmake/modstore-config.cmake.in "${PROJECT_BINARY_DIR}/package/modstore-config.cmake"
  INSTALL_DESTINATION "${package_directory}"
  PATH_VARS CMAKE_INSTALL_INCLUDEDIR CMAKE_INSTALL_LIBDIR MODSTORE_UNIT_DIRECTORY
  NO_SET_AND_CHECK_MACRO NO_CHECK_REQUIRED_COMPONENTS_MACRO)
write_basic_package_version_file("${PROJECT_BINARY_DIR}/package/modstore-config-version.cmake"
  COMPATIBILITY AnyNewerVersion)
install(FILES
  "${PROJECT_BINARY_DIR}/package/modstore-config.cmake"
  "${PROJECT_BINARY_DIR}/package/modstore-config-version.cmake"
  cmake/dialect.cmake
  cmake/requirements.cmake
  DESTINATION "${package_directory}")

if(PROJECT_IS_TOP_LEVEL)
  include(cmake/package.cmake)
endif()
