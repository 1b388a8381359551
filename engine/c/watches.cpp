// The C API's waiting for a container.

#include "modstore.h"

import modstore.std;
import modstore;
import modstore.c.boundary;

struct modstore_watch {
  modstore::Watch watch;
};

using namespace modstore::c;

namespace {

const modstore::Watch& watch_of(modstore_watch* watch) { return required(watch, "watch")->watch; }

modstore::Until condition_of(int until) {
  if (until == MODSTORE_UNTIL_CHANGED) return modstore::Until::changed;
  if (until == MODSTORE_UNTIL_NOT_EMPTY) return modstore::Until::not_empty;
  refuse("until", "is not a MODSTORE_UNTIL_ constant");
}

}  // namespace

modstore_status modstore_watch_open(modstore_pool* pool, const modstore_spec* spec, int until, modstore_watch** watch) {
  return guard([&] {
    modstore_watch*& result = output(watch, "watch");
    const modstore::Engine& engine = engine_of(pool);
    const char* const name = required(required(spec, "spec")->name, "spec->name");
    result = new modstore_watch{engine.watch(engine.raw(name, kind_of(*spec), types_of(*spec)), condition_of(until))};
  });
}

modstore_status modstore_watch_wait(modstore_watch* watch, int64_t timeout_ms) {
  return guard([&]() -> modstore_status {
    const auto timeout = timeout_ms < 0 ? modstore::Watch::for_ever : std::chrono::milliseconds(timeout_ms);
    if (watch_of(watch).wait(timeout)) return MODSTORE_OK;
    return watch_of(watch).cancelled() ? MODSTORE_CANCELLED : MODSTORE_ABSENT;
  });
}

modstore_status modstore_watch_cancel(modstore_watch* watch) {
  return guard([&] { watch_of(watch).cancel(); });
}

modstore_status modstore_watch_descriptor(modstore_watch* watch, int* descriptor) {
  return guard([&] {
    *required(descriptor, "descriptor") = -1;
    *descriptor = watch_of(watch).descriptor();
  });
}

void modstore_watch_free(modstore_watch* watch) { delete watch; }
