// The C API's helpers for the built-in encodings. The bytes come from the same code as C++'s.

#include <algorithm>
#include <modstore/codec.hpp>
#include <span>
#include <vector>

#include "modstore.h"

import modstore.c.boundary;

using namespace modstore::c;

namespace {

[[noreturn]] void throw_misfit(std::size_t size, std::string_view what) {
  throw modstore::Error(modstore::ErrorCode::wrong_type,
                        "an element of " + std::to_string(size) + " bytes is not an encoded " + std::string(what));
}

template <class T>
void encode(T value, char* target) {
  if (target != nullptr) std::ranges::copy(modstore::Codec<T>::encode(value), target);
}

template <class T>
modstore_status decode(const void* data, std::size_t size, T* value) {
  return guard([&] {
    required(value, "value");
    const std::string_view encoded = bytes(data, size, "data");
    if (size != sizeof(T)) throw_misfit(size, modstore::Codec<T>::name);
    *value = modstore::Codec<T>::decode(encoded);
  });
}

std::span<const std::size_t> layout(const std::size_t* widths, std::size_t count) {
  if (count == 0) refuse("count", "is 0, but a tuple has at least one field");
  return {required(widths, "widths"), count};
}

}  // namespace

void modstore_encode_u8(uint8_t value, char bytes[1]) { encode(value, bytes); }
void modstore_encode_u16(uint16_t value, char bytes[2]) { encode(value, bytes); }
void modstore_encode_u32(uint32_t value, char bytes[4]) { encode(value, bytes); }
void modstore_encode_u64(uint64_t value, char bytes[8]) { encode(value, bytes); }
void modstore_encode_i8(int8_t value, char bytes[1]) { encode(value, bytes); }
void modstore_encode_i16(int16_t value, char bytes[2]) { encode(value, bytes); }
void modstore_encode_i32(int32_t value, char bytes[4]) { encode(value, bytes); }
void modstore_encode_i64(int64_t value, char bytes[8]) { encode(value, bytes); }
void modstore_encode_f32(float value, char bytes[4]) { encode(value, bytes); }
void modstore_encode_f64(double value, char bytes[8]) { encode(value, bytes); }
void modstore_encode_bool(int value, char bytes[1]) { encode(value != 0, bytes); }

modstore_status modstore_decode_u8(const void* data, size_t size, uint8_t* value) { return decode(data, size, value); }
modstore_status modstore_decode_u16(const void* data, size_t size, uint16_t* value) {
  return decode(data, size, value);
}
modstore_status modstore_decode_u32(const void* data, size_t size, uint32_t* value) {
  return decode(data, size, value);
}
modstore_status modstore_decode_u64(const void* data, size_t size, uint64_t* value) {
  return decode(data, size, value);
}
modstore_status modstore_decode_i8(const void* data, size_t size, int8_t* value) { return decode(data, size, value); }
modstore_status modstore_decode_i16(const void* data, size_t size, int16_t* value) { return decode(data, size, value); }
modstore_status modstore_decode_i32(const void* data, size_t size, int32_t* value) { return decode(data, size, value); }
modstore_status modstore_decode_i64(const void* data, size_t size, int64_t* value) { return decode(data, size, value); }
modstore_status modstore_decode_f32(const void* data, size_t size, float* value) { return decode(data, size, value); }
modstore_status modstore_decode_f64(const void* data, size_t size, double* value) { return decode(data, size, value); }
modstore_status modstore_decode_bool(const void* data, size_t size, int* value) {
  return guard([&] {
    required(value, "value");
    const std::string_view encoded = bytes(data, size, "data");
    if (size != 1 || (encoded[0] != 0 && encoded[0] != 1)) throw_misfit(size, "bool");
    *value = modstore::Codec<bool>::decode(encoded);
  });
}

modstore_status modstore_encode_tuple(const modstore_bytes* fields, const size_t* widths, size_t count,
                                      modstore_bytes** tuple) {
  return guard([&] {
    modstore_bytes*& result = output(tuple, "tuple");
    const modstore_bytes* next = required(fields, "fields");
    std::string joined;
    for (const std::size_t width : layout(widths, count)) {
      const std::string_view field = bytes(next->data, next->size, "fields");
      ++next;
      if (width == MODSTORE_VARYING) {
        modstore::detail::append_escaped(joined, field);
      } else {
        if (field.size() != width) throw_misfit(field.size(), "field of " + std::to_string(width) + " bytes");
        joined += field;
      }
    }
    result = copied(std::array{std::string_view(joined)});
  });
}

modstore_status modstore_decode_tuple(const void* data, size_t size, const size_t* widths, size_t count,
                                      modstore_bytes** fields) {
  return guard([&] {
    constexpr std::string_view type = "tuple of these widths";
    modstore_bytes*& result = output(fields, "fields");
    std::string_view rest = bytes(data, size, "data");
    std::vector<std::string> taken;
    for (const std::size_t width : layout(widths, count)) {
      if (rest.size() < width) throw_misfit(size, type);
      taken.push_back(width == MODSTORE_VARYING ? modstore::detail::take_escaped(rest, type)
                                                : std::string(rest.substr(0, width)));
      rest.remove_prefix(width);
    }
    if (!rest.empty()) throw_misfit(size, type);
    result = copied(std::vector<std::string_view>(taken.begin(), taken.end()));
  });
}
