// Diffs, as bytes.

module modstore;

import modstore.std;
import modstore.commit;
import :binding;
import :core;
import :dispatch;

namespace modstore::detail {

struct Comparison {
  Access from;
  Access to;
  internal::Differ differ;
  std::optional<ByteDiff::Step> step;
  bool stale = true;  ///< `step` has yet to be looked for.
  std::exception_ptr failure;

  /// The differ loses its place when it meets damage, so that error is all that can follow it.
  void find_step() {
    if (failure) std::rethrow_exception(failure);
    try {
      step.reset();
      if (const std::optional<internal::Change> change = differ.next()) {
        const ChangeKind of_old = change->after ? ChangeKind::changed : ChangeKind::removed;
        step = {change->before ? of_old : ChangeKind::added, change->key, change->index, change->before, change->after};
      }
      stale = false;
    } catch (...) {
      failure = std::current_exception();
      throw;
    }
  }
};

ByteDiff::ByteDiff(const Access& from, const Access& to) {
  const Core& core = Dispatch::core(from);
  if (&core != &Dispatch::core(to)) {
    core.fail(ErrorCode::misuse, "diff was given views of two engines; take both snapshots from one");
  }
  const auto head_of = [](const Access& view) {
    return Dispatch::read(view, [](const Reader&, const Head& head) { return head.ref(); });
  };
  comparison_ = std::make_shared<Comparison>(Comparison{from, to, {core.reader(), head_of(from), head_of(to)}});
}

const ByteDiff::Step* ByteDiff::peek() const {
  if (!comparison_) throw Error(ErrorCode::misuse, "a diff was used after it had been moved from");
  if (comparison_->stale) comparison_->find_step();
  return comparison_->step ? &*comparison_->step : nullptr;
}

const ByteDiff::Step& ByteDiff::current() const {
  const Step* step = peek();
  if (step == nullptr) throw Error(ErrorCode::out_of_range, "an iterator was read or moved past the end of its diff");
  return *step;
}

void ByteDiff::next() const {
  static_cast<void>(current());
  comparison_->stale = true;
}

std::uint64_t ByteDiff::nodes_visited() const { return comparison_ ? comparison_->differ.nodes_visited() : 0; }

}  // namespace modstore::detail
