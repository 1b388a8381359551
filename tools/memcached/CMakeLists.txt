# Apart, because the tests link it too.
add_library(memcached-parser OBJECT parser.cpp)
modstore_target_defaults(memcached-parser)
target_include_directories(memcached-parser INTERFACE .)
target_compile_definitions(memcached-parser PRIVATE MODSTORE_VERSION="${modstore_VERSION}")

modstore_add_program(modstore-memcached INSTALL
  SOURCES main.cpp socket.cpp event_loop.cpp uring_backend.cpp epoll_backend.cpp statistics.cpp
          items.cppm store.cppm server.cppm
  LIBRARIES memcached-parser "${MODSTORE_URING_LIBRARY}")
target_include_directories(modstore-memcached SYSTEM PRIVATE "${MODSTORE_URING_INCLUDE_DIR}")
