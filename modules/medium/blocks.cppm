// Making a file's blocks its own, so that overwriting them needs no room on the disk.
module;
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <cerrno>

module modstore.medium:blocks;

import modstore.std;
import :posix;

namespace modstore::internal {

/// Has btrfs overwrite a file in place, as other file systems do. It agrees only while the file is empty.
void stop_copy_on_write(const Descriptor& file) {
  int flags = 0;
  if (file_system_of(file) != BTRFS_SUPER_MAGIC || ::ioctl(file.get(), FS_IOC_GETFLAGS, &flags) != 0) return;
  flags |= FS_NOCOW_FL;
  ::ioctl(file.get(), FS_IOC_SETFLAGS, &flags);
}

/// How many bytes of the file lie in blocks that another file has too.
std::uint64_t shared_bytes(const Descriptor& file) {
  constexpr std::uint32_t batch = 128;
  std::vector<std::uint64_t> memory((sizeof(fiemap) + (batch * sizeof(fiemap_extent))) / sizeof(std::uint64_t));
  auto* const request = reinterpret_cast<fiemap*>(memory.data());
  request->fm_extent_count = batch;
  std::uint64_t shared = 0;
  while (true) {
    request->fm_length = FIEMAP_MAX_OFFSET - request->fm_start;
    if (::ioctl(file.get(), FS_IOC_FIEMAP, request) != 0 || request->fm_mapped_extents == 0) return shared;
    for (const fiemap_extent& extent : std::span(&request->fm_extents[0], request->fm_mapped_extents)) {
      if ((extent.fe_flags & FIEMAP_EXTENT_SHARED) != 0) shared += extent.fe_length;
      request->fm_start = extent.fe_logical + extent.fe_length;
    }
  }
}

/// As File::claim_blocks. `status` is that of `file`.
void claim_blocks_of(const Descriptor& file, const struct stat& status, std::string_view path) {
  const auto allocate = [&](int mode, std::string_view action) {
    if (uninterrupted([&] { return ::fallocate(file.get(), mode, 0, status.st_size); }) == 0) return;
    if (errno != EOPNOTSUPP && errno != ENOSYS) fail_with(errno, path, action);
  };
  if (status.st_size == 0) return;
  // XFS counts blocks that it has set aside past the end, so its count does not rule holes out.
  const bool on_xfs = file_system_of(file) == XFS_SUPER_MAGIC;
  if (on_xfs || status.st_blocks * 512 < status.st_size) allocate(0, "give blocks to the holes of the sparse file");

  const std::uint64_t shared = on_xfs ? shared_bytes(file) : 0;
  if (shared == 0) return;
  constexpr std::string_view unshare = "copy the blocks that the file shares with another";
  struct statfs room{};
  if (::fstatfs(file.get(), &room) == 0 && shared / room.f_bsize >= room.f_bavail) fail_with(ENOSPC, path, unshare);
  allocate(FALLOC_FL_UNSHARE_RANGE, unshare);
}

}  // namespace modstore::internal
