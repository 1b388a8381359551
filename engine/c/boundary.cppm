// What every function of the C API does at the boundary: check its arguments, and turn exceptions into statuses.
module;
#include "modstore.h"

export module modstore.c.boundary;

import modstore.std;
import modstore;

export namespace modstore::c {

modstore_status status_of(const std::exception& error) noexcept {
  static_assert(static_cast<int>(ErrorCode::io) == MODSTORE_IO &&
                static_cast<int>(ErrorCode::replaced) == MODSTORE_REPLACED &&
                static_cast<int>(ErrorCode::no_memory) == MODSTORE_NO_MEMORY);
  if (const auto* own = dynamic_cast<const Error*>(&error)) return static_cast<modstore_status>(own->code());
  return dynamic_cast<const std::bad_alloc*>(&error) != nullptr ? MODSTORE_NO_MEMORY : MODSTORE_INTERNAL;
}

/// Records the exception being handled as this thread's last error, and returns its status.
modstore_status record_error() noexcept;
const char* last_error() noexcept;

/// Calls `body`, which returns a status or nothing.
template <class Body>
modstore_status guard(Body body) noexcept {
  try {
    if constexpr (std::is_void_v<decltype(body())>) {
      body();
      return MODSTORE_OK;
    } else {
      return body();
    }
  } catch (...) {
    return record_error();
  }
}

[[noreturn]] void refuse(std::string_view argument, std::string_view flaw) {
  throw Error(ErrorCode::invalid_argument, "the argument '" + std::string(argument) + "' " + std::string(flaw));
}

template <class T>
T* required(T* pointer, std::string_view argument) {
  if (pointer == nullptr) refuse(argument, "is NULL");
  return pointer;
}

/// Where an object is handed out. It is null until there is one.
template <class T>
T*& output(T** pointer, std::string_view argument) {
  return *required(pointer, argument) = nullptr;
}

std::string_view bytes(const void* data, std::size_t size, std::string_view argument) {
  return size == 0 ? std::string_view("") : std::string_view(static_cast<const char*>(required(data, argument)), size);
}

void require_known(unsigned flags, unsigned known) {
  if ((flags & ~known) != 0) refuse("flags", "has a flag that this release does not know");
}

modstore_status found(bool is_there) { return is_there ? MODSTORE_OK : MODSTORE_ABSENT; }

}  // namespace modstore::c

namespace modstore::c {
namespace {

// It has no destructor, since a host's exit handlers run after those of thread-local objects.
thread_local std::array<char, 8192> message{};

modstore_status record(modstore_status status, std::string_view text) noexcept {
  message[text.copy(message.data(), message.size() - 1)] = '\0';
  return status;
}

}  // namespace

modstore_status record_error() noexcept {
  try {
    throw;
  } catch (const std::bad_alloc&) {
    return record(MODSTORE_NO_MEMORY, "out of memory");
  } catch (const std::exception& error) {
    return record(status_of(error), error.what());
  } catch (...) {
    return record(MODSTORE_INTERNAL, "an exception of unknown type");
  }
}

const char* last_error() noexcept { return message.data(); }

}  // namespace modstore::c
