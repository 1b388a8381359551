// Values of 1,000 bytes, the size of YCSB's.
#pragma once

#include "file/database.hpp"

namespace bench {

struct Record {
  std::uint64_t version;
  Noise<992> noise;

  operator std::string_view() const { return bytes_of(*this); }
};

inline Record record_of(std::uint64_t index, std::uint64_t version) {
  return {version, Noise<992>(index + (version << 32))};
}

inline void load_records(Database& database, std::uint64_t count) {
  struct Loaded {
    Key key;
    Record value;
  };
  database.load(count, source_of([next = std::uint64_t{0}]() mutable {
                  const std::uint64_t index = next++;
                  return Loaded{Key(index), record_of(index, 0)};
                }));
}

}  // namespace bench
