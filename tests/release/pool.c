/* pool write|write-and-crash|extend PATH file|pmem SEED
 *
 * Writes a container of each kind and a named snapshot; or checks every element of such a pool, adds to it, and checks
 * again. It uses only the C API of format 1, so that one binary runs with either library. */
#include <modstore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check((condition), #condition, __LINE__)
#define OK(call) CHECK((call) == MODSTORE_OK)

/* How many elements each container has: in the snapshot, once written, and once extended. */
enum { in_snapshot = 1500, written = 2000, extended = 2500 };
enum { largest_value = 20000 };

static const modstore_spec specs[] = {
    {"map", MODSTORE_MAP, NULL, NULL},       {"set", MODSTORE_SET, NULL, NULL},
    {"stack", MODSTORE_STACK, NULL, NULL},   {"queue", MODSTORE_QUEUE, NULL, NULL},
    {"vector", MODSTORE_VECTOR, NULL, NULL}, {"ordered map", MODSTORE_ORDERED_MAP, NULL, NULL}};
enum { containers = sizeof specs / sizeof *specs };

static uint64_t seed;

static void check(int holds, const char* condition, int line) {
  if (holds) return;
  fprintf(stderr, "pool.c:%d: failed: %s\nlast error: %s\n", line, condition, modstore_error_message());
  exit(EXIT_FAILURE);
}

typedef struct element {
  char key[16];
  size_t key_size;
  char value[largest_value];
  size_t value_size;
} element;

static uint64_t next_random(uint64_t* state) {
  *state = (*state * 6364136223846793005U) + 1442695040888963407U;
  return *state >> 33;
}

/* Keys ascend with the index. A few values are too large to stand in a leaf. The result lasts until the next call. */
static const element* element_at(unsigned index) {
  static element made;
  uint64_t state = seed ^ (index * 0x9e3779b97f4a7c15U);
  made.key_size = (size_t)snprintf(made.key, sizeof made.key, "key %06u", index);
  made.value_size = next_random(&state) % (index % 100 == 0 ? largest_value : 40);
  for (size_t at = 0; at < made.value_size; ++at) made.value[at] = (char)next_random(&state);
  return &made;
}

static int is_map(int kind) { return kind == MODSTORE_MAP || kind == MODSTORE_ORDERED_MAP; }

static modstore_status add(modstore_container* container, int kind, const element* next) {
  if (is_map(kind)) return modstore_insert(container, next->key, next->key_size, next->value, next->value_size);
  if (kind == MODSTORE_SET) return modstore_add(container, next->key, next->key_size);
  return modstore_push(container, next->value, next->value_size);
}

/* Adds the elements in [from, to) to every container, in one commit. */
static void fill(modstore_pool* pool, unsigned from, unsigned to) {
  modstore_txn* txn;
  OK(modstore_begin(pool, &txn));
  for (const modstore_spec* spec = specs; spec != specs + containers; ++spec) {
    modstore_container* container;
    OK(modstore_txn_container(txn, spec, MODSTORE_CREATE, &container));
    for (unsigned index = from; index < to; ++index) OK(add(container, spec->kind, element_at(index)));
    modstore_container_free(container);
  }
  if (to == in_snapshot) OK(modstore_create_snapshot(txn, "early"));
  OK(modstore_commit(txn));
}

static int is_value_of(const element* expected, const modstore_bytes* value) {
  return value->size == expected->value_size &&
         (value->size == 0 || memcmp(value->data, expected->value, value->size) == 0);
}

static void verify_container(modstore_container* container, int kind, unsigned count) {
  uint64_t size;
  modstore_cursor* cursor;
  OK(modstore_size(container, &size));
  CHECK(size == count);
  OK(modstore_cursor_open(container, &cursor));
  for (unsigned index = 0; index < count; ++index) {
    const element* expected = element_at(kind == MODSTORE_STACK ? count - 1 - index : index);
    modstore_bytes value;
    OK(modstore_cursor_next(cursor, NULL, &value));
    if (kind != MODSTORE_MAP && kind != MODSTORE_SET) CHECK(is_value_of(expected, &value));
    if (kind == MODSTORE_SET) OK(modstore_contains(container, expected->key, expected->key_size));
    if (is_map(kind)) {
      modstore_bytes* found;
      OK(modstore_get(container, expected->key, expected->key_size, &found));
      CHECK(is_value_of(expected, found));
      modstore_bytes_free(found);
    }
  }
  CHECK(modstore_cursor_next(cursor, NULL, NULL) == MODSTORE_ABSENT);
  modstore_cursor_free(cursor);
}

/* Checks the snapshot called `name` or, if that is NULL, the newest version. */
static void verify(modstore_pool* pool, const char* name, unsigned count) {
  modstore_snapshot* snapshot;
  OK(modstore_snapshot_open(pool, name, &snapshot));
  for (const modstore_spec* spec = specs; spec != specs + containers; ++spec) {
    modstore_container* container;
    OK(modstore_snapshot_container(snapshot, spec, &container));
    verify_container(container, spec->kind, count);
    modstore_container_free(container);
  }
  modstore_snapshot_free(snapshot);
}

int main(int count, char** words) {
  modstore_options options = MODSTORE_OPTIONS_INIT;
  modstore_pool* pool;
  CHECK(count == 5);
  options.medium = strcmp(words[3], "pmem") == 0 ? MODSTORE_MEDIUM_PMEM : MODSTORE_MEDIUM_FILE;
  seed = strtoull(words[4], NULL, 10);
  OK(modstore_open(words[2], &options, &pool));
  if (strcmp(words[1], "extend") == 0) {
    verify(pool, NULL, written);
    fill(pool, written, extended);
    OK(modstore_close(pool));
    OK(modstore_open(words[2], &options, &pool));
    verify(pool, NULL, extended);
    verify(pool, "early", in_snapshot);
    puts("extended");
  } else {
    fill(pool, 0, in_snapshot);
    for (unsigned from = in_snapshot; from < written; from += 50) fill(pool, from, from + 50);
    if (strcmp(words[1], "write-and-crash") == 0) _Exit(EXIT_SUCCESS);
  }
  OK(modstore_close(pool));
  return EXIT_SUCCESS;
}
