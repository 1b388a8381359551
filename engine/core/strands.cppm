// Which line of execution a thread is on, and whether that one is inside a given transaction.
export module modstore.core:strands;

import modstore.api;

export extern "C++" namespace modstore::detail {
  /// The strand of the Task that this thread is running, or null.
  const Strand* current_strand() noexcept;

  /// Whether `strand` is `holder`, or is awaited by it.
  inline bool within(const Strand* strand, const void* holder) {
    for (; strand != nullptr; strand = strand->parent) {
      if (strand == holder) return true;
    }
    return false;
  }

}  // namespace modstore::detail
