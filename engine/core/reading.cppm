// Finds the version of a container that a read sees, as its role calls for.

export module modstore.core:reading;

import modstore.std;
import modstore.commit;
import modstore.api;
import :binding;
import :core;
import :draft;

export extern "C++" namespace modstore {
  /// The version stays readable for as long as this lives and, in a transaction, nothing is updated.
  class RawContainer::Reading {
   public:
    [[gnu::always_inline]] explicit Reading(const RawContainer& container) {
      const detail::Binding& binding = *container.binding_;
      detail::Core& core = *binding.core;
      reader_ = &core.reader();
      if (container.snapshot_) {
        head_ = internal::Ref::from_bits(container.head_);
      } else if (container.transaction_ != 0) {
        const detail::Draft& draft = core.draft(container.transaction_);
        reader_ = &draft.reader();
        head_ = container.fork_ ? container.fork_->head : binding.locate(*reader_, draft.roots().containers);
      } else {
        core.require_outside_transaction();
        head_ = binding.locate(*reader_, pin_.emplace(core).version().roots.containers);
      }
    }

    [[nodiscard]] const internal::Reader& reader() const { return *reader_; }
    [[nodiscard]] internal::Head head() const { return {*reader_, head_}; }

   private:
    std::optional<detail::Pin> pin_;
    const internal::Reader* reader_;
    internal::Ref head_;
  };

}  // namespace modstore
