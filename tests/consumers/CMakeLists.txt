# Each route builds in a dialect of its own. The fourth, plain C++20, is that of the project's own programs.
if(MODSTORE_INSTALL AND MODSTORE_TOOLS)
  modstore_add_script_test(consumers "find_package works after install, as gnu++23" consumers_test.py Installed)
  modstore_add_script_test(consumers "the unpacked .deb works, as gnu++20" consumers_test.py DebianPackage)
endif()
modstore_add_script_test(consumers "FetchContent works from a git URL, as c++23" consumers_test.py Fetched)
modstore_add_script_test(consumers "an unfit toolchain gets one clear message" consumers_test.py UnfitToolchain)
