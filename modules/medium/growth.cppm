// The steps of lengthening a pool that both media share.

module modstore.medium:growth;

import modstore.std;
import modstore.format;
import :interface;
import :system;

namespace modstore::internal {

/// Writes zeros over [from, to), in small pieces so that the page cache holds the range in small folios.
void write_zeros(File& file, std::uint64_t from, std::uint64_t to) {
  static constexpr std::array<std::byte, 4 * page_size> zeros{};
  std::array<Write, 64> writes{};
  while (from < to) {
    std::size_t count = 0;
    for (; count < writes.size() && from < to; ++count) {
      const std::uint64_t size = std::min(to - from, zeros.size() - (from % zeros.size()));
      writes[count] = {from, std::span(zeros).first(size)};
      from += size;
    }
    file.write(std::span(writes).first(count), false);
  }
}

/// Lengthens the medium's file to `size`, durably. With `zero_fill` the new blocks are written as well as allocated.
void lengthen(Medium& medium, std::uint64_t size, bool zero_fill) {
  medium.map(size);
  File& file = medium.file();
  const std::uint64_t old_size = file.size();
  file.allocate(size);
  if (zero_fill) write_zeros(file, old_size, size);
  try {
    file.sync();
  } catch (const Error& error) {
    throw Error(ErrorCode::io, error.what());  // Earlier writes may be lost, which `no_space` would deny.
  }
}

[[noreturn, gnu::cold, gnu::noinline]] void fail_past_end(const Medium& medium) {
  fail(ErrorCode::misuse, medium.path(), "a write reaches past the end of the pool");
}

inline void require_inside(const Medium& medium, std::uint64_t offset, std::uint64_t size) {
  const std::uint64_t end = medium.size();
  if (offset > end || size > end - offset) fail_past_end(medium);
}

}  // namespace modstore::internal
