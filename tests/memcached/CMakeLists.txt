if(TARGET modstore-memcached)
  modstore_add_suite(memcached LIBRARIES memcached-parser DEPENDS modstore-memcached)
endif()
