if(MODSTORE_INSTALL)
  modstore_add_script_test(docs "the code in the README and the docs compiles and runs" docs_test.py)
endif()
