// What an engine says about itself.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore::detail {
  Stats Core::stats() {
    const internal::Medium& medium = pool_.medium();
    const internal::Whereabouts whereabouts = pool_.file().whereabouts();
    Stats stats{
        .transactions = writer_ ? writer_->commits->transactions() : 0,
        .commits = writer_ ? writer_->committer.commits() : 0,
        .ordering_points = medium.ordering_points() - ordering_points_at_open_,
        .bytes_written = medium.bytes_written() - bytes_written_at_open_,
        .pool_size = medium.size(),
        .medium = medium.kind() == internal::MediumKind::file ? Medium::file : Medium::pmem,
        .emulated = medium.kind() == internal::MediumKind::emulated_pmem,
        .unlinked = whereabouts == internal::Whereabouts::unlinked || whereabouts == internal::Whereabouts::replaced};
    if (writer_) {
      const internal::Latencies& latencies = writer_->committer.latencies();
      stats.commit_latency = {latencies.percentile(50), latencies.percentile(99), latencies.percentile(100)};
    }
    if (!writer_ || !pool_.inherited()) add_space_and_versions(stats);
    return stats;
  }

  void Core::add_space_and_versions(Stats & stats) {
    internal::File& file = pool_.file();
    std::vector<internal::PinnedRange> pins;
    if (!follower_) {
      writer_->versions.find_pins(pins);
      stats.version = writer_->versions.current();
    } else {
      try {
        if (!closed_) follower_->unpin(follower_->pin().record.sequence);
      } catch (const Error&) {  // NOLINT(bugprone-empty-catch): the next read reports it
      }
      stats.version = follower_->newest_known();
      stats.pool_size = pool_.medium().size();
    }
    stats.oldest_pinned_version = std::min(stats.version, internal::oldest_foreign_pin(file).value_or(stats.version));
    if (const auto own = follower_ ? follower_->oldest_pin() : std::nullopt) pins.push_back({*own, *own});
    for (const internal::PinnedRange& pin : pins)
      stats.oldest_pinned_version = std::min(stats.oldest_pinned_version, pin.first);

    std::uint64_t live = writer_ ? writer_->committer.live_bytes() : 0;
    if (live == 0) live = internal::read_live_note(file) * internal::unit_size;
    stats.live_bytes = std::min(live, stats.pool_size);
    stats.free_bytes = live != 0 ? stats.pool_size - stats.live_bytes : 0;
    const std::optional<std::uint64_t> exclusive = internal::find_writer(file, internal::exclusive_writers);
    stats.other_writer = exclusive ? *exclusive : internal::find_writer(file, internal::sharing_writers).value_or(0);
  }

  RecoveryReport Core::recovery_report() const {
    using LastCommit = RecoveryReport::LastCommit;
    const LastCommit unsealed =
        opened_.verdict == internal::Verdict::verified ? LastCommit::verified : LastCommit::discarded;
    return {.created = pool_.created(),
            .clean_shutdown = opened_.clean(),
            .last_commit = opened_.verdict == internal::Verdict::sealed ? LastCommit::sealed : unsealed,
            .version = opened_.record.sequence,
            .rebuilding = writer_ && writer_->committer.census_task().walking(),
            .damaged_nodes = writer_ ? writer_->committer.census_task().damaged_nodes() : 0};
  }

}  // namespace modstore::detail
