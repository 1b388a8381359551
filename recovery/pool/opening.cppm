// Opening or creating a pool's file, with the lock that the opener's role calls for.

export module modstore.recovery:opening;

import modstore.std;
import modstore.heap;
import :creation;
import :locks;

export namespace modstore::internal {

enum class OpenMode : std::uint8_t { read, write, write_or_create };

/// How an opener gets on with others.
struct Patience {
  bool takes_turns = false;
  std::chrono::milliseconds timeout{};
};

struct LockedFile {
  std::unique_ptr<File> file;
  bool created = false;
};

}  // namespace modstore::internal

namespace modstore::internal {

class Opener {
 public:
  Opener(const std::string& path, OpenMode mode, const Patience& patience)
      : path_(path), mode_(mode), patience_(patience) {}

  LockedFile open() {
    // Another process may create or replace the file between any two steps. Then the steps are simply taken again.
    for (int attempt = 0; attempt < 100;) {
      std::unique_ptr<File> file = system_.open(path_, mode_ != OpenMode::read);
      if (!file) {
        create();
      } else if (!lock(*file)) {
        wait_or_fail(std::move(file));
        continue;
      } else if (file->is_at(path_)) {
        if (fill_if_blank(*file)) return {std::move(file), created_};
        wait_or_fail(std::move(file));
        continue;
      }
      ++attempt;
    }
    fail(ErrorCode::not_found, path_, "the name is taken but leads to no file; is it a dangling symbolic link?");
  }

 private:
  /// For a writer that takes turns, and has the pool to itself for a moment.
  static constexpr std::chrono::milliseconds least_patience{2000};

  bool lock(File& file) const {
    if (mode_ == OpenMode::read) return file.lock(reader_lock, LockMode::shared);
    if (!file.lock(writer_lock, patience_.takes_turns ? LockMode::shared : LockMode::exclusive)) return false;
    const LockRange writers = patience_.takes_turns ? sharing_writers : exclusive_writers;
    return file.lock({writers.start + process_id(), 1}, LockMode::shared);
  }

  /// The new file is then opened by name: only so does the kernel tell what becomes of that.
  void create() {
    if (mode_ != OpenMode::write_or_create) fail(ErrorCode::not_found, path_, "no such pool; check the path");
    const std::unique_ptr<File> file = system_.create(path_);
    write_control_area(*file, new_header(), first_record());
    created_ = file->link(path_, false);
  }

  /// False if others are about to.
  bool fill_if_blank(File& file) {
    if (mode_ != OpenMode::write_or_create || !is_blank(file)) return true;
    if (!file.lock(writer_lock, LockMode::exclusive)) return false;
    create_in_place(file, path_);
    created_ = true;
    return !patience_.takes_turns || file.lock(writer_lock, LockMode::shared);
  }

  void wait_or_fail(std::unique_ptr<File> file) const {
    const std::optional<std::uint64_t> exclusive = find_writer(*file, exclusive_writers);
    const std::optional<std::uint64_t> sharing = find_writer(*file, sharing_writers);
    const bool is_passing = patience_.takes_turns && !exclusive && (sharing || !file->find_lock(serving_lock));
    file.reset();
    const auto timeout = is_passing ? std::max(patience_.timeout, least_patience) : patience_.timeout;
    if (Clock::now() >= deadline_after(timeout, start_)) fail(ErrorCode::in_use, path_, obstacle(exclusive, sharing));
    std::this_thread::sleep_for(std::chrono::microseconds(1000 + (system_.random() % 4000)));
  }

  [[nodiscard]] std::string obstacle(std::optional<std::uint64_t> exclusive,
                                     std::optional<std::uint64_t> sharing) const {
    if (mode_ == OpenMode::read)
      return "the pool is in use by a process that needs it to itself; try again when that has finished";
    const std::optional<std::uint64_t> holder = exclusive ? exclusive : sharing;
    const std::string in_use = "the pool is in use by " +
                               (holder ? "process " + std::to_string(*holder) : "another process") +
                               (holder == process_id() ? " (this one)" : "");
    if (sharing && !exclusive)
      return in_use + ", which shares it; close that first, or open it with Sharing::shared too";
    return in_use +
           ", which writes it exclusively; close that first, have both use Sharing::shared, wait with "
           "open_timeout, or open it read-only";
  }

  System& system_ = current_system();
  const std::string& path_;
  OpenMode mode_;
  Patience patience_;
  Clock::time_point start_ = Clock::now();
  bool created_ = false;
};

/// Throws `not_found` or `in_use`.
export LockedFile open_locked(const std::string& path, OpenMode mode, const Patience& patience = {}) {
  return Opener(path, mode, patience).open();
}

}  // namespace modstore::internal
