# One test runs the program `modstore` on a pool in doubt.

modstore_add_suite(versions DEPENDS modstore-cli)
