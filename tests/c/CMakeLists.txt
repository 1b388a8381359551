set_target_properties(modstore-c PROPERTIES EXCLUDE_FROM_ALL OFF)

modstore_add_suite(c LIBRARIES modstore::c)
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize=address")  # Only a host that Clang has sanitized can load this library.
  modstore_add_script_test(c "a sanitized C program can use all of the sanitized API" c_api_test.py Sanitized)
else()
  modstore_add_script_test(c "a C99 program built by GCC can use all of the API" c_api_test.py FromC)
  modstore_add_script_test(c "Python reaches the library through ctypes" c_api_test.py FromPython)
  modstore_add_script_test(c "the library exports its header's functions and nothing else" c_api_test.py Symbols)
endif()
