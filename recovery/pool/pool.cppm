// An open pool: locked, recognised and mapped, but with no root chosen yet.

export module modstore.recovery:pool;

import modstore.std;
import modstore.containers;
import modstore.heap;
import modstore.tracer;
import :header;
import :opening;

export namespace modstore::internal {

struct PoolOptions {
  OpenMode mode = OpenMode::read;
  MediumChoice medium = MediumChoice::automatic;
  Verify reads = Verify::once;
  std::string trace;  ///< A file to which a writer appends a trace, or empty.
  Patience patience;
};

class Pool {
 public:
  Pool(const std::string& path, const PoolOptions& options)
      : Pool(open_locked(path, options.mode, options.patience), path, options) {}

  /// With a `header`, the file's own is not looked at.
  Pool(LockedFile locked, const std::string& path, const PoolOptions& options, const Header* header = nullptr)
      : created_(locked.created),
        header_(header != nullptr ? *header : read_header(*locked.file, path)),
        medium_(map(std::move(locked.file), path, options)),
        absolute_path_(internal::absolute_path(path)),
        reader_(*medium_, header_.seed, well_formed, options.reads),
        wary_reader_(*medium_, header_.seed, well_formed, Verify::always) {}

  [[nodiscard]] bool created() const { return created_; }
  [[nodiscard]] inline const Header& header() const { return header_; }
  [[nodiscard]] inline Medium& medium() const { return *medium_; }
  [[nodiscard]] inline File& file() const { return medium_->file(); }
  [[nodiscard]] inline const Reader& reader() const { return reader_; }
  /// The reader for whatever leads to a write. A file's page can be evicted and read back wrong at any time, and a copy
  /// would give that a valid checksum, so on a file this one verifies at every use.
  [[nodiscard]] inline const Reader& update_reader() const {
    return medium_->kind() == MediumKind::file ? wary_reader_ : reader_;
  }
  [[nodiscard]] inline const std::string& path() const { return medium_->path(); }
  /// The path as it was resolved when the pool was opened.
  [[nodiscard]] const std::string& absolute_path() const { return absolute_path_; }

  /// Whether whoever opens the pool gets another file: one that was put over it, or a copy that took over its path.
  [[nodiscard]] bool replaced() const {
    const Whereabouts whereabouts = file().whereabouts();
    return whereabouts == Whereabouts::replaced || (whereabouts != Whereabouts::at_path && has_copy_at_path());
  }

  /// Whether this is a forked child's copy. The file, its locks and its free space are then still the parent's.
  [[nodiscard]] inline bool inherited() const { return birthplace_.inherited(); }
  [[nodiscard]] Error inherited_error() const {
    return failure(ErrorCode::misuse, path(),
                   "the engine was opened before a fork, and only the parent may use it; open the pool after forking");
  }
  /// Null unless the pool is traced.
  [[nodiscard]] inline Tracer* tracer() const { return tracer_; }

 private:
  std::unique_ptr<Medium> map(std::unique_ptr<File> file, const std::string& path, const PoolOptions& options) {
    const MediumOptions how{.choice = options.medium, .writable = options.mode != OpenMode::read};
    if (options.trace.empty() || !how.writable) return open_medium(std::move(file), path, how);
    std::unique_ptr<Tracer> traced = open_traced_medium(std::move(file), path, how, header_.seed, options.trace);
    tracer_ = traced.get();
    return traced;
  }

  /// Every kind of copy keeps the seed.
  [[nodiscard]] bool has_copy_at_path() const {
    try {
      const std::unique_ptr<File> other = current_system().open(absolute_path_, false);
      return other && read_header(*other, absolute_path_).seed == header_.seed && !file().is_at(absolute_path_);
    } catch (const Error&) {
      return false;
    }
  }

  Birthplace birthplace_;
  bool created_;
  Header header_;
  Tracer* tracer_ = nullptr;
  std::unique_ptr<Medium> medium_;
  std::string absolute_path_;
  Reader reader_;
  Reader wary_reader_;
};

}  // namespace modstore::internal
