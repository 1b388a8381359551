// What writers note for other processes, on the root word's page. docs/format.md has the layout.
module;
#include <cstddef>

export module modstore.recovery:notes;

import modstore.std;
import modstore.heap;
import :control_io;
import :pool;

export namespace modstore::internal {

inline constexpr std::uint64_t live_note_offset = notes_offset;
/// Two words that are only slept on.
inline constexpr std::uint64_t first_in_line_offset = notes_offset + 8;
inline constexpr std::uint64_t rest_of_line_offset = notes_offset + 12;

/// Roughly the live units, as the last writer that knew them said; or 0.
std::uint64_t read_live_note(File& file) { return read_at<std::uint64_t>(file, live_note_offset).value_or(0); }

void write_live_note(File& file, std::uint64_t units) {
  file.write(std::array{Write{live_note_offset, std::as_bytes(std::span(&units, 1))}}, false);
}

struct HeldVersion {
  Sequence sequence = 0;
  std::array<Ref, 3> links;

  static HeldVersion of(const CommitRecord& record) { return {record.sequence, record.links()}; }
};

/// The old versions that anybody has pinned, which writers that take turns pass on to each other. A lock says only a
/// version's number, and its record is soon overwritten; but each writer has to find its nodes, to spare them.
struct PinTable {
  static constexpr std::uint64_t offset = root_word_offset + 512;
  static constexpr std::size_t max_versions = 110;

  std::uint64_t checksum = 0;
  std::uint64_t lineage = 0;  ///< Another number whenever the table had to be begun anew.
  Sequence as_of = 0;         ///< Of the versions before this one, only those here are pinned or ever will be.
  PinnedRange unknown{};      ///< Pinned versions whose links are not known. None if `last` is 0.
  std::uint64_t count = 0;
  std::array<HeldVersion, max_versions> all;  ///< Ascending, and newer than the unknown ones.

  [[nodiscard]] std::span<const HeldVersion> versions() const { return {all.data(), count}; }

  void add(const HeldVersion& version) {
    if (count == max_versions) {
      unknown = {unknown.last != 0 ? unknown.first : all.front().sequence, all.front().sequence};
      erase(0);
    }
    all[count++] = version;
  }

  void erase(std::size_t index) {
    std::ranges::copy(versions().subspan(index + 1), all.begin() + index);
    --count;
  }

  /// False, with this of no use, if the file has no intact table.
  [[nodiscard]] bool read(const Pool& pool) {
    return pool.file().read(offset, std::as_writable_bytes(std::span(this, 1))) && count <= max_versions &&
           checksum == expected_checksum(pool);
  }

  /// Whether the file still has this one. It looks through the mapping.
  [[nodiscard]] bool is_in(const Pool& pool) const {
    return std::memcmp(pool.medium().base() + offset, this, bytes().size()) == 0;
  }

  void write(const Pool& pool) {
    checksum = expected_checksum(pool);
    pool.file().write(std::array{Write{offset, bytes()}}, false);
  }

 private:
  [[nodiscard]] std::span<const std::byte> bytes() const {
    return {reinterpret_cast<const std::byte*>(this), offsetof(PinTable, all) + (count * sizeof(HeldVersion))};
  }
  [[nodiscard]] std::uint64_t expected_checksum(const Pool& pool) const {
    const std::span<const std::byte> rest = bytes().subspan(sizeof checksum);
    return hash_bytes(rest.data(), rest.size(), pool.header().seed);
  }
};
static_assert(PinTable::offset + sizeof(PinTable) <= notes_end);

}  // namespace modstore::internal
