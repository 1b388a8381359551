// Finds the census of the version that a pool was opened at, without making `open` wait for it.

export module modstore.commit:census_task;

import modstore.std;
import modstore.recovery;

export namespace modstore::internal {

/// A saved census that is damaged is only a lost shortcut. Nothing links to it then, and its space is one more gap.
CommitRecord without_damaged_census(const Reader& reader, CommitRecord record) {
  if (record.census && reader.try_load(record.census) == nullptr) record.census = {};
  return record;
}

/// Loads the saved census when it is first asked for. If there is none, a thread walks the version meanwhile.
/// Nothing that `record` can reach may be reused until `take` has returned.
class CensusTask {
 public:
  CensusTask(const Reader& reader, bool in_background) : reader_(reader), in_background_(in_background) {}
  ~CensusTask() { cancel(); }
  CensusTask(const CensusTask&) = delete;
  CensusTask& operator=(const CensusTask&) = delete;

  /// Gives up any earlier one.
  void start(const CommitRecord& record) {
    cancel();
    stop_ = false;
    census_.reset();
    record_ = record;
    if (record.census || record.roots == Roots{}) return;
    walking_ = true;
    const auto in_thread = [this] {
      std::this_thread::yield();  // A new thread may start on the opener's processor, and keep it for a time slice.
      walk();
    };
    if (!in_background_ || !walker_.start(in_thread)) walk();
  }

  /// Any thread may ask these two.
  [[nodiscard]] inline bool walking() const { return walking_.load(std::memory_order_acquire); }
  [[nodiscard]] std::uint64_t damaged_nodes() const { return damaged_nodes_.load(std::memory_order_relaxed); }

  /// Waits for the census and hands it over, once. Throws `corruption` if commits would overwrite what it holds.
  Census take() {
    walker_.join();
    if (!census_) census_ = load_census(reader_, record_);
    if (!census_) walk();
    if (!census_) std::rethrow_exception(failure_);
    const std::uint64_t end = reader_.medium().size() / unit_size;
    census_->used.cover(end);
    if (const std::uint64_t unit = census_->used.find(true, record_.frontier, end); unit != end) {
      reader_.damaged(Ref::to_pool({unit, 1}, 0), "it lies past the end of the space in use");
    }
    Census census = std::move(*census_);
    census_.reset();
    return census;
  }

  void await_walk() { walker_.join(); }

  void cancel() {
    stop_ = true;
    walker_.join();
  }

 private:
  void walk() noexcept {
    try {
      Census census(reader_);
      count_reachable(reader_, without_damaged_census(reader_, record_).links(), census, &stop_);
      damaged_nodes_ = census.damaged;
      census_ = std::move(census);
    } catch (...) {
      failure_ = std::current_exception();
    }
    walking_.store(false, std::memory_order_release);
  }

  const Reader& reader_;
  const bool in_background_;
  CommitRecord record_;
  std::optional<Census> census_;
  std::exception_ptr failure_;
  std::atomic<bool> walking_ = false;
  std::atomic<bool> stop_ = false;
  std::atomic<std::uint64_t> damaged_nodes_ = 0;
  LightThread walker_;
};

}  // namespace modstore::internal
