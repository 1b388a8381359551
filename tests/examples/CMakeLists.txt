if(TARGET modstore-demo)
  modstore_add_script_test(examples "the demo resumes after a kill and counts every word" examples_test.py Demo)
  modstore_add_script_test(examples "commits are awaited from an Asio loop" examples_test.py AsioLoop)
endif()
