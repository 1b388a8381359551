// Opening a pool whose headers, records, root word or length are wrong.

#include "pool_mutator.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace modstore::fuzz;
  const std::string& path = write_pool(data, size, Target::control_area);
  read_everything(path);
  update_everything(path);
  return 0;
}
