#include "file/page_budget.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <list>

#include "harness/system.hpp"

namespace bench {
namespace {

/// The kernel drops only whole folios, and this is the largest.
constexpr std::uint64_t stretch_size = 2 << 20;
/// The unit of getrusage.
constexpr std::uint64_t block_size = 512;

rusage usage() {
  rusage used{};
  ::getrusage(RUSAGE_SELF, &used);
  return used;
}

/// An open file, and where its store has mapped it.
class CachedFile {
 public:
  explicit CachedFile(const std::string& path) : path_(path), file_(path, O_RDONLY) {
    std::ifstream maps("/proc/self/maps");
    for (std::string line; std::getline(maps, line);) {
      Mapping mapping{};
      char sharing = 0;
      if (!line.ends_with(' ' + path)) continue;
      // NOLINTNEXTLINE(bugprone-unchecked-string-to-number-conversion): the kernel wrote the line
      std::sscanf(line.c_str(), "%" SCNx64 "-%" SCNx64 " %*3c%c %" SCNx64, &mapping.start, &mapping.end, &sharing,
                  &mapping.offset);
      if (sharing == 's') mappings_.push_back(mapping);
    }
  }

  /// The bytes in the page cache, for each stretch.
  [[nodiscard]] std::vector<std::uint64_t> residency() const {
    const std::uint64_t size = ::lseek(file_, 0, SEEK_END);
    if (size == 0) return {};
    const std::uint64_t page_size = ::sysconf(_SC_PAGESIZE);
    std::vector<unsigned char> pages((size + page_size - 1) / page_size);
    void* const address = ::mmap(nullptr, size, PROT_READ, MAP_SHARED, file_, 0);
    check_system(address != MAP_FAILED, "cannot map " + path_);
    const bool known = ::mincore(address, size, pages.data()) == 0;
    ::munmap(address, size);
    check_system(known, "cannot tell what is cached of " + path_);
    std::vector<std::uint64_t> stretches((size + stretch_size - 1) / stretch_size);
    for (std::size_t i = 0; i < pages.size(); ++i)
      stretches[i * page_size / stretch_size] += (pages[i] & 1) * page_size;
    return stretches;
  }

  /// A page stays cached while it is mapped. Taking it out of a shared mapping loses nothing.
  void drop(std::uint64_t offset) const {
    for (const Mapping& mapping : mappings_) {
      const std::uint64_t first = std::max(offset, mapping.offset);
      const std::uint64_t last = std::min(offset + stretch_size, mapping.offset + mapping.end - mapping.start);
      if (first >= last) continue;
      ::madvise(reinterpret_cast<void*>(mapping.start + first - mapping.offset), last - first, MADV_DONTNEED);
    }
    ::posix_fadvise(file_, static_cast<off_t>(offset), stretch_size, POSIX_FADV_DONTNEED);
  }

  void sync() const { check_system(::fdatasync(file_) == 0, "cannot sync " + path_); }

 private:
  struct Mapping {
    std::uint64_t start;
    std::uint64_t end;
    std::uint64_t offset;
  };

  std::string path_;
  Descriptor file_;
  std::vector<Mapping> mappings_;
};

/// What the page cache holds of a directory's files.
struct Survey {
  struct Stretch {
    const CachedFile* file;
    std::uint64_t offset;
    std::uint64_t cached;
  };

  explicit Survey(const std::string& directory) {
    for (const auto& entry : std::filesystem::directory_iterator(directory)) {
      try {
        add(files.emplace_back(entry.path()));
      } catch (const std::system_error& error) {
        if (error.code() != std::errc::no_such_file_or_directory) throw;  // A compaction may have removed it.
      }
    }
  }

  void add(const CachedFile& file) {
    const std::vector<std::uint64_t> residency = file.residency();
    for (std::size_t i = 0; i < residency.size(); ++i) {
      if (residency[i] != 0) stretches.push_back({&file, i * stretch_size, residency[i]});
      cached += residency[i];
    }
  }

  std::list<CachedFile> files;
  std::vector<Stretch> stretches;
  std::uint64_t cached = 0;
};

}  // namespace

std::uint64_t bytes_read_from_disk() { return block_size * usage().ru_inblock; }

PageBudget::PageBudget(const std::string& directory, std::uint64_t limit)
    : directory_(std::filesystem::canonical(directory)), limit_(limit) {
  const Survey survey(directory_);
  for (const CachedFile& file : survey.files) file.sync();
  trim_to(0);
}

void PageBudget::enforce() {
  const rusage used = usage();
  const std::uint64_t traffic = block_size * (used.ru_inblock + used.ru_oublock);
  if (traffic - traffic_seen_ < limit_ / 32) return;
  traffic_seen_ = traffic;
  if (trim_to(limit_)) reached_ = true;
}

std::uint64_t PageBudget::cached() const { return Survey(directory_).cached; }

bool PageBudget::trim_to(std::uint64_t target) {
  Survey survey(directory_);
  for (std::uint64_t left = survey.cached; left > target; survey.stretches.pop_back()) {
    std::swap(survey.stretches[random_.below(survey.stretches.size())], survey.stretches.back());
    const Survey::Stretch& victim = survey.stretches.back();
    victim.file->drop(victim.offset);
    left -= victim.cached;
  }
  return survey.cached > target;
}

}  // namespace bench
