/* A host of the shared library: host VALUES [lock]. Stores that many values of 4 KiB in one transaction, with its
 * future memory locked if told so, and reports on itself. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <modstore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static void must(modstore_status status) {
  if (status == MODSTORE_OK) return;
  fprintf(stderr, "%s\n", modstore_error_message());
  exit(EXIT_FAILURE);
}

static void store(modstore_pool* pool, int values, size_t size) {
  static const char value[4096];
  const modstore_spec spec = {"values", MODSTORE_MAP, NULL, NULL};
  modstore_txn* txn;
  modstore_container* map;
  must(modstore_begin(pool, &txn));
  must(modstore_txn_container(txn, &spec, MODSTORE_CREATE, &map));
  for (int key = 0; key < values; ++key) must(modstore_put(map, &key, sizeof key, value, size));
  modstore_container_free(map);
  must(modstore_commit(txn));
}

static void print_owner(const char* name) {
  Dl_info owner;
  if (dladdr(dlsym(RTLD_DEFAULT, name), &owner) != 0) printf("%s from %s\n", name, basename(owner.dli_fname));
}

int main(int argc, char** argv) {
  const modstore_options options = {sizeof options, 0, MODSTORE_MEDIUM_FILE, 128 << 20, 0};
  modstore_pool* pool;
  if (argc > 2 && mlockall(MCL_FUTURE) != 0) return 77;
  if (modstore_open("host.pool", &options, &pool) != MODSTORE_OK) return argc > 2 ? 77 : EXIT_FAILURE;
  const int count = (int)strtol(argv[1], NULL, 10);
  store(pool, count, 4096);
  for (size_t size = 200; size < 203; ++size) store(pool, count, size);
  print_owner("malloc");
  printf("mimalloc %s\n", dlopen("libmimalloc.so.2", RTLD_NOW | RTLD_NOLOAD) != NULL ? "loaded" : "not loaded");
  must(modstore_close(pool));
  return EXIT_SUCCESS;
}
