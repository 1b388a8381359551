// Deciding whether a file is a pool that this release can read.

export module modstore.recovery:header;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

/// Both copies of the header as they are on the medium. One that cannot be read is all zeros.
std::array<Header, 2> read_header_copies(File& file) {
  std::array<Header, 2> copies;
  for (std::size_t copy = 0; copy < copies.size(); ++copy) {
    if (!file.read(header_offsets[copy], std::as_writable_bytes(std::span(&copies[copy], 1)))) {
      copies[copy] = {.magic = {}, .version = 0};
    }
  }
  return copies;
}

/// An intact copy of the header. Throws `not_a_pool`, `newer_format`, `truncated` or `corruption`.
Header read_header(File& file, const std::string& path) {
  const std::array<Header, 2> copies = read_header_copies(file);
  const auto has_magic = [](const Header& header) { return header.magic == pool_magic; };
  const auto* intact = std::ranges::find_if(copies, &Header::intact);

  const bool agreed = has_magic(copies[0]) && has_magic(copies[1]) && copies[0].version == copies[1].version;
  const Header* believed = intact != copies.end() ? intact : agreed ? copies.data() : nullptr;
  if (believed != nullptr && believed->version > format_version) {
    fail(ErrorCode::newer_format, path,
         "the pool has format version " + std::to_string(believed->version) + " and this release reads up to " +
             std::to_string(format_version) + "; open it with a newer modstore");
  }

  std::array<char, pool_magic.size()> start{};
  const bool starts_as_pool = file.read(0, std::as_writable_bytes(std::span(start))) && start == pool_magic;
  if (!starts_as_pool && !has_magic(copies[1])) {
    fail(ErrorCode::not_a_pool, path,
         file.size() == 0 ? "not a modstore pool: the file is empty; remove it to create a pool there"
                          : "not a modstore pool; check the path");
  }
  if (file.size() < control_size) {
    fail(ErrorCode::truncated, path,
         "the pool is truncated to " + std::to_string(file.size()) + " bytes; restore it from a backup");
  }
  if (intact == copies.end()) {
    fail(ErrorCode::corruption, path, "both copies of the pool's header are damaged; run `modstore fsck` on the pool");
  }
  return *intact;
}

}  // namespace modstore::internal
