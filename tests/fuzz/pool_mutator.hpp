// What the pool fuzzers share. Random bytes would never get past a checksum, so an input is a list of edits to a small
// pool that holds every kind of node, and the checksums of what it edits are made valid again.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace modstore::fuzz {

enum class Target : std::uint8_t { control_area, nodes, both };

/// Writes the pool that `data` describes, and returns its path, which is the same each time.
const std::string& write_pool(const std::uint8_t* data, std::size_t size, Target target);

/// A path beside that pool at which there is no file.
std::string unused_path();

/// Reads every container of every snapshot in every way. False if something was refused as damaged.
bool read_everything(const std::string& path);

/// Adds to and erases from every container, and closes the pool. False if something was refused as damaged.
bool update_everything(const std::string& path);

/// Ends the run with `promise` unless it `holds`.
void require(bool holds, const char* promise);

}  // namespace modstore::fuzz
