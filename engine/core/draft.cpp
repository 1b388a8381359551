// Applying operations, and keeping a large transaction within its memory.

module modstore.core;

import modstore.std;
import modstore.commit;
import modstore.api;

extern "C++" namespace modstore::detail {
  std::uint64_t Draft::apply(const Operation& operation) {
    Roots& roots = built_.roots;
    std::uint64_t count = 0;
    if (operation.is_on_elements()) [[likely]] {
      Slot slot(reader(), roots.containers, *operation.container,
                operation.fork != nullptr ? &operation.fork->head : nullptr);
      const Head head = slot.head();
      admit(reader(), head, operation);
      try {
        Ref link = head.ref();
        count = update_elements(workspace_, link, head, operation);
        if (link != head.ref()) slot.relink(workspace_, roots.containers, link);
      } catch (...) {
        fail_part_way();
      }
    } else {
      admit(reader(), roots, operation);
      try {
        count = update_directories(workspace_, roots, operation) ? 1 : 0;
      } catch (...) {
        fail_part_way();
      }
      if (count == 0) return 0;
    }
    built_.demand = std::min(built_.demand, operation.demand());
    if (workspace_.used() > spill_at_) [[unlikely]]
      spill();
    return count;
  }

  void Draft::fail_part_way() {
    try {
      throw;
    } catch (const std::bad_alloc&) {
      failure_ = out_of_memory_;
    } catch (...) {
      failure_ = std::current_exception();
    }
    std::rethrow_exception(failure_);
  }

  std::shared_ptr<Fork> Draft::fork(Ref head, bool iterated) {
    workspace_.freeze();
    if (forks_.size() == forks_.capacity()) {
      std::erase_if(forks_, [](const std::weak_ptr<Fork>& fork) { return fork.expired(); });
      forks_.reserve(2 * forks_.size());
    }
    auto fork = std::make_shared<Fork>(Fork{head, iterated, nullptr});
    forks_.push_back(fork);
    return fork;
  }

  void Draft::spill() try {
    std::vector<Ref> roots = {built_.roots.containers, built_.roots.system};
    std::vector<std::shared_ptr<Fork>> forks;
    for (const std::weak_ptr<Fork>& weak : forks_) {
      std::shared_ptr<Fork> fork = weak.lock();
      if (!fork) continue;
      if (fork->iterated && fork->head.is_shadow()) fork->shadows = workspace_.retain();
      roots.push_back(fork->head);
      forks.push_back(std::move(fork));
    }
    const bool had_changed = changed();
    const Roots durable = commits_.spill(roots, built_.demand);
    built_.spilled = true;
    built_.roots = {roots[0], roots[1]};
    started_at_ = had_changed ? durable : built_.roots;
    spill_at_ = memory_budget_;
    for (std::size_t i = 0; i < forks.size(); ++i) forks[i]->head = roots[i + 2];
  } catch (...) {
    fail_part_way();
  }

}  // namespace modstore::detail
