// Writing the control area of a new pool.

export module modstore.recovery:creation;

import modstore.std;
import modstore.heap;

export namespace modstore::internal {

/// The header of a pool that has no relation to any other.
Header new_header() {
  System& system = current_system();
  Header header{.id = {system.random(), system.random()}, .seed = system.random()};
  header.checksum = header.expected_checksum();
  return header;
}

/// The record of a pool that holds nothing.
CommitRecord first_record() {
  return {.sequence = 1, .size_steps = min_pool_size / size_step, .frontier = first_node_unit};
}

/// Makes `file`, which has no name yet, a pool whose only commit is `record`, sealed; and syncs it.
void write_control_area(File& file, const Header& header, CommitRecord record) {
  record.checksum = record.expected_checksum(header.seed);
  const std::uint64_t root_word = root_word_for(record.sequence, header.seed);
  const auto bytes_of = [](const auto& value) {
    return std::span<const std::byte>(std::as_bytes(std::span(&value, 1)));
  };
  const std::array<Write, 5> writes = {{
      {header_offsets[0], bytes_of(header)},
      {record_offset(0, record.sequence), bytes_of(record)},
      {root_word_offset, bytes_of(root_word)},
      {record_offset(1, record.sequence), bytes_of(record)},
      {header_offsets[1], bytes_of(header)},
  }};
  file.allocate(record.pool_size());
  for (const Write& write : writes) file.write({&write, 1}, false);
  file.sync();
}

}  // namespace modstore::internal
