#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <string>

#include "harness/system.hpp"

namespace bench {

/// A `T` that all processes which name the same file have in common. It starts as zero bytes.
template <class T>
class SharedMemory {
 public:
  explicit SharedMemory(const std::string& path) {
    const Descriptor file(path, O_RDWR | O_CREAT);
    check_system(::ftruncate(file, sizeof(T)) == 0, "cannot extend " + path);
    mapping_ = ::mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    check_system(mapping_ != MAP_FAILED, "cannot map " + path);
  }
  SharedMemory(const SharedMemory&) = delete;
  SharedMemory& operator=(const SharedMemory&) = delete;
  ~SharedMemory() { ::munmap(mapping_, sizeof(T)); }

  T* operator->() const { return static_cast<T*>(mapping_); }

 private:
  void* mapping_ = nullptr;
};

}  // namespace bench
