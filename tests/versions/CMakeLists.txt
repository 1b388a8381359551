if(TARGET modstore-cli)
  modstore_add_suite(versions DEPENDS modstore-cli)
endif()
