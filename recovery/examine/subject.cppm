// A pool under examination: opened whatever the state of its control area, with one version chosen and pinned.

module modstore.check:subject;

import modstore.std;
import modstore.recovery;
import modstore.reports;
import :sectors;

namespace modstore::internal {

/// How hard to look for the seed of a pool whose headers are both damaged.
enum class SeedSearch : std::uint8_t { quick, thorough };

class Subject {
 public:
  /// Throws what keeps the file from being examined, and `corruption` or `truncated` if there is no seed to be had.
  Subject(const std::string& path, OpenMode mode, SeedSearch search, const Progress& progress);

  /// Chooses the version afresh, and lists what is wrong with the control area.
  void examine_control_area(CheckReport& report);

  [[nodiscard]] const Pool& pool() const { return *pool_; }
  [[nodiscard]] Sectors& sectors() { return *sectors_; }
  [[nodiscard]] const ControlArea& control() const { return *control_; }
  /// The version that opening gives; or, where opening fails, the newest that has a record.
  [[nodiscard]] const std::optional<CommitRecord>& record() const { return record_; }
  /// Whether `record` is known to be the pool's last durable commit.
  [[nodiscard]] bool trusted() const { return trusted_; }
  [[nodiscard]] bool has_header() const { return has_header_; }
  /// The highest number that any commit is known to have had.
  [[nodiscard]] Sequence last_sequence() const;

 private:
  void check_headers(CheckReport& report) const;
  std::optional<RootChoice> choose();
  void explain_refusal(CheckReport& report);
  void check_seal(CheckReport& report) const;
  [[nodiscard]] bool digest_is_readable(const CommitRecord& record);
  [[nodiscard]] bool has_writer() const { return pool_->file().find_lock(writer_lock).has_value(); }

  std::optional<Pool> pool_;
  std::optional<Sectors> sectors_;
  std::optional<Follower> follower_;
  std::optional<ControlArea> control_;
  std::optional<CommitRecord> record_;
  bool trusted_ = false;
  bool has_header_ = true;
};

/// Checks the control area, the version and its saved census.
CheckReport examine(Subject& subject, const Progress& progress);

/// The newest version before the subject's, other than the empty first one, that is wholly intact.
std::optional<CommitRecord> find_fallback(Subject& subject, const Progress& progress);

/// The report on a pool for which `Subject` threw `error`. Rethrows one that is not about damage.
CheckReport report_unopened(const Error& error);

}  // namespace modstore::internal
