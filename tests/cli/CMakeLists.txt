if(TARGET modstore-cli)
  modstore_add_suite(cli DEPENDS modstore-cli)
endif()
