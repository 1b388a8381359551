// Reading a pool whose nodes have valid checksums and any contents.

#include "pool_mutator.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace modstore::fuzz;
  read_everything(write_pool(data, size, Target::nodes));
  return 0;
}
