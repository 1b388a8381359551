if(TARGET modstore-memcached)
  modstore_add_suite(memcached LIBRARIES memcached-protocol DEPENDS modstore-memcached)
endif()
