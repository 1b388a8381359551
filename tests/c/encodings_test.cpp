// The C API's encoding helpers against C++'s Codec.
#include <doctest/doctest.h>
#include <modstore.h>

#include <array>
#include <bit>
#include <cstdint>
#include <modstore/codec.hpp>
#include <string>
#include <string_view>
#include <tuple>

import modstore.test.scratch;

using modstore::Codec;
using modstore::test::Random;

namespace {

template <class Bytes>
std::string text_of(const Bytes& bytes) {
  return {bytes.data(), bytes.size()};
}

/// Bytes that are mostly zeros, ones and sign bits, which make limits, infinities, NaNs and escapes.
std::string edgy_bytes(Random& random, std::size_t size) {
  std::string bytes = random.bytes(size);
  for (char& byte : bytes) {
    if (!random.one_in(4)) byte = std::array{'\0', '\xff', '\x80', '\x7f'}.at(random.below(4));
  }
  return bytes;
}

template <class T>
void compare(void (*encode)(T, char*), modstore_status (*decode)(const void*, std::size_t, T*)) {
  using Bytes = std::array<char, sizeof(T)>;
  Random random;
  for (int round = 0; round < 2000; ++round) {
    Bytes bits{};
    edgy_bytes(random, sizeof(T)).copy(bits.data(), bits.size());
    const T value = std::bit_cast<T>(bits);
    Bytes encoded{};
    encode(value, encoded.data());
    REQUIRE(encoded == Codec<T>::encode(value));
    T decoded{};
    REQUIRE(decode(encoded.data(), encoded.size(), &decoded) == MODSTORE_OK);
    REQUIRE(std::bit_cast<Bytes>(decoded) == bits);
  }
}

}  // namespace

TEST_CASE("C encodes numbers and bools as C++ does") {
  compare(modstore_encode_u8, modstore_decode_u8);
  compare(modstore_encode_u16, modstore_decode_u16);
  compare(modstore_encode_u32, modstore_decode_u32);
  compare(modstore_encode_u64, modstore_decode_u64);
  compare(modstore_encode_i8, modstore_decode_i8);
  compare(modstore_encode_i16, modstore_decode_i16);
  compare(modstore_encode_i32, modstore_decode_i32);
  compare(modstore_encode_i64, modstore_decode_i64);
  compare(modstore_encode_f32, modstore_decode_f32);
  compare(modstore_encode_f64, modstore_decode_f64);
  for (const int truth : {0, 1, 256}) {
    std::array<char, 1> encoded{};
    modstore_encode_bool(truth, encoded.data());
    CHECK(encoded == Codec<bool>::encode(truth != 0));
  }
}

TEST_CASE("C joins and splits tuples as C++ does, nested ones too") {
  using Inner = std::tuple<std::uint8_t, std::string>;
  using Outer = std::tuple<std::string, std::int64_t, Inner>;
  constexpr std::array<std::size_t, 3> widths = {MODSTORE_VARYING, 8, MODSTORE_VARYING};
  Random random;
  for (int round = 0; round < 2000; ++round) {
    const Outer value{edgy_bytes(random, random.below(6)), random(),
                      Inner(random.below(2), edgy_bytes(random, random.below(6)))};
    const std::array parts = {std::get<0>(value), text_of(Codec<std::int64_t>::encode(std::get<1>(value))),
                              Codec<Inner>::encode(std::get<2>(value))};
    std::array<modstore_bytes, 3> given{};
    for (std::size_t index = 0; index < 3; ++index) given.at(index) = {parts.at(index).data(), parts.at(index).size()};

    modstore_bytes* tuple = nullptr;
    modstore_bytes* fields = nullptr;
    REQUIRE(modstore_encode_tuple(given.data(), widths.data(), 3, &tuple) == MODSTORE_OK);
    REQUIRE(std::string(tuple->data, tuple->size) == Codec<Outer>::encode(value));
    REQUIRE(modstore_decode_tuple(tuple->data, tuple->size, widths.data(), 3, &fields) == MODSTORE_OK);
    for (std::size_t index = 0; index < 3; ++index)
      CHECK(std::string(fields[index].data, fields[index].size) == parts.at(index));
    modstore_bytes_free(fields);
    modstore_bytes_free(tuple);
  }
}
