// Carries out a read or an update in the way that a container's role calls for.

module modstore:dispatch;

import modstore.std;
import modstore.commit;
import :access;
import :binding;
import :core;
import :draft;
import :engine;
import :transaction;

namespace modstore::detail {

/// One container inside the open transaction, for the length of one operation.
class Target {
 public:
  inline Target(const Binding& binding, Fork* fork, std::uint64_t transaction)
      : fork_(fork),
        draft_(binding.core->draft(transaction)),
        place_(reader(), fork != nullptr ? Ref{} : draft_.roots().containers, binding.name, binding.hash),
        head_(fork != nullptr ? fork->head
                              : binding.require(reader(), internal::directory::head_of(
                                                              reader(), draft_.roots().containers, place_.found()))) {}

  [[nodiscard]] inline const Reader& reader() const { return draft_.reader(); }
  [[nodiscard]] inline Ref head() const { return head_; }
  [[nodiscard]] inline Draft& draft() const { return draft_; }

  /// Calls `update(workspace, head)`, once, and links the result in.
  template <class Update>
  inline void change(internal::Demand demand, Update update) const {
    draft_.change(demand, [&](internal::Workspace& workspace, internal::Roots& roots) {
      Ref head = head_;
      update(workspace, head);
      if (fork_ != nullptr) {
        fork_->head = head;
      } else if (head != head_) {
        place_.relink(workspace, roots.containers, head);
      }
    });
  }

 private:
  Fork* fork_;
  Draft& draft_;
  mutable internal::trie::Place place_;
  Ref head_;
};

struct Dispatch {
  static inline Core& core(const Access& access) {
    return access.snapshot_ ? *access.snapshot_->core : *access.binding_->core;
  }
  static const std::shared_ptr<Core>& core(const Engine& engine) { return engine.core(); }

  // For commits across pools.
  static const std::shared_ptr<Core>& core(const Transaction& transaction) { return transaction.core(); }
  static std::uint64_t id(const Transaction& transaction) { return transaction.id_; }
  static bool managed(const Transaction& transaction) { return transaction.managed_; }
  static Transaction begin_update(Engine& engine) { return engine.begin_update(); }
  static void discard(Transaction& transaction) { transaction.finish(false); }

  /// For a shadow or a fork.
  static inline Target target(const Access& access) {
    return {*access.binding_, access.fork_.get(), access.transaction_};
  }

  /// Returns `read(reader, head)`, called while the version is pinned.
  template <class Read>
  static inline auto read(const Access& access, Read read) {
    Core& owner = core(access);
    const Reader& reader = owner.reader();
    if (access.snapshot_) return read(reader, Head(reader, Ref::from_bits(access.head_)));
    if (access.transaction_ != 0) {
      const Target shadow = target(access);
      return read(shadow.reader(), Head(shadow.reader(), shadow.head()));
    }
    owner.require_outside_transaction();
    const Pin pin(owner);
    return read(reader, Head(reader, access.binding_->locate(reader, pin.version().roots.containers)));
  }

  /// Calls `write(target)` in the shadow's transaction; for a handle, in a transaction of its own.
  template <class Write>
  static inline void write(const Access& access, Write write) {
    if (access.transaction_ != 0) {
      write(target(access));
    } else {
      access.binding_->core->update([&](std::uint64_t id) { write(Target(*access.binding_, nullptr, id)); });
    }
  }
};

}  // namespace modstore::detail
