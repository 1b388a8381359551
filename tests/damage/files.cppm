// Reading a file, and harming it.
module;
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

export module modstore.test.damage:files;

import modstore.std;

export namespace modstore::test {

using Text = std::string;

Text read_file(const Text& path) {
  const int file = ::open(path.c_str(), O_RDONLY);
  Text bytes(::lseek(file, 0, SEEK_END), '\0');
  const ssize_t done = ::pread(file, bytes.data(), bytes.size(), 0);
  ::close(file);
  if (done != static_cast<ssize_t>(bytes.size())) throw std::runtime_error("cannot read " + path);
  return bytes;
}

void overwrite(const Text& path, std::uint64_t offset, std::string_view bytes) {
  const int file = ::open(path.c_str(), O_WRONLY | O_CREAT, S_IRUSR | S_IWUSR);
  const ssize_t done = ::pwrite(file, bytes.data(), bytes.size(), static_cast<off_t>(offset));
  ::close(file);
  if (done != static_cast<ssize_t>(bytes.size())) throw std::runtime_error("cannot write " + path);
}

void set_length(const Text& path, std::uint64_t size) {
  if (::truncate(path.c_str(), static_cast<off_t>(size)) != 0) throw std::runtime_error("cannot truncate " + path);
}

void write_file(const Text& path, std::string_view bytes) {
  overwrite(path, 0, bytes);
  set_length(path, bytes.size());
}

void zero(const Text& path, std::uint64_t offset, std::uint64_t size) { overwrite(path, offset, Text(size, '\0')); }

template <class T>
std::string_view bytes_of(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

}  // namespace modstore::test
