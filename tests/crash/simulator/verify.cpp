module modstore.crash.verify;

import modstore.std;
import modstore;
import modstore.recovery;
import modstore.crash.machine;
import modstore.crash.model;
import modstore.crash.storage;

namespace modstore::crash {
namespace {

using internal::Ref;

/// The container that is written to after recovery.
constexpr std::string_view probe = "probe";

/// Walks a version, checking its structure and adding its contents to a summary. The probe is counted instead.
class Inspector final : internal::Visitor {
 public:
  Inspector(const internal::Reader& reader, Summary& summary) : reader_(reader), summary_(summary) {}

  void inspect(const internal::Roots& roots) {
    inspect_containers(roots.containers);
    for (const Element& entry : entries_of(roots.system)) {
      if (!entry.key.starts_with(internal::snapshot_prefix)) continue;
      summary_.snapshot(entry.key.substr(internal::snapshot_prefix.size()));
      inspect_containers(internal::Head(reader_, entry.head).root());
    }
    if (probes_ != 1) throw Violation("the write after recovery is missing");
  }

 private:
  std::vector<Element> entries_of(Ref directory) {
    internal::walk_directory(reader_, directory, *this);
    return std::exchange(entries_, {});
  }

  void inspect_containers(Ref directory) {
    for (const Element& entry : entries_of(directory)) {
      in_probe_ = entry.key == probe;
      if (!in_probe_) summary_.container(entry.key, static_cast<Kind>(internal::Head(reader_, entry.head).kind()));
      internal::walk(reader_, entry.head, *this);
    }
  }

  void element(const Element& element) override {
    if (element.head) {
      entries_.push_back(element);
    } else if (in_probe_) {
      ++probes_;
    } else {
      summary_.element(element.key, element.index, element.value);
    }
  }

  void damage(const Damage& damage) override {
    throw Violation("the node at offset " + std::to_string(damage.ref.offset()) +
                    " is damaged: " + std::string(damage.why));
  }

  const internal::Reader& reader_;
  Summary& summary_;
  std::vector<Element> entries_;
  bool in_probe_ = false;
  std::uint64_t probes_ = 0;
};

/// The census that a close saves is the allocator's own account, so it shows a leak or a wrongly freed node.
void check_space(const internal::Reader& reader, const internal::CommitRecord& record) {
  std::optional<internal::Census> saved = internal::load_census(reader, record);
  if (!saved) throw Violation("closing did not save the free space");
  internal::Census reachable(reader);
  internal::count_reachable(reader, record.links(), reachable);
  for (std::uint64_t word = 0; word <= record.pool_size() / internal::unit_size / 64; ++word) {
    if (saved->used.word(word) == reachable.used.word(word)) continue;
    const bool leak = (saved->used.word(word) & ~reachable.used.word(word)) != 0;
    throw Violation(std::string(leak ? "space is leaked" : "space in use is free") + " in page " +
                    std::to_string(word));
  }
  bool same_links = saved->shared.size() == reachable.shared.size();
  reachable.shared.for_each([&](Ref node, std::uint64_t links) { same_links &= saved->shared[node] == links; });
  if (!same_links) throw Violation("the saved numbers of links are wrong");
}

void check_closed_pool(const std::string& path, Summary& summary) {
  const internal::Pool pool(path, {});
  const internal::RootChoice choice = internal::choose_root(pool, internal::ControlArea(pool));
  if (choice.verdict != internal::Verdict::sealed) throw Violation("closing left the last commit unsealed");
  summary.pool(path);
  Inspector(pool.reader(), summary).inspect(choice.record.roots);
  check_space(pool.reader(), choice.record);
}

}  // namespace

Engines open_all(Machine& machine, const Options& options, Dice& dice) {
  const std::vector<std::string> paths = machine.paths();
  Engines engines;
  for (std::size_t i = 0, first = dice.below(6); i < paths.size(); ++i) {
    const std::string& path = paths[(first + i) % paths.size()];
    engines.emplace(path, Engine::open(path, options));
  }
  return engines;
}

std::shared_ptr<const State> identify(const Engines& engines, const States& states) {
  Summary summary;
  for (const auto& [path, engine] : engines) summarise(path, engine, summary);
  for (const std::shared_ptr<const State>& state : states) {
    if (state->summary == summary.value()) return state;
  }
  throw Violation("the pools hold neither the last acknowledged state nor a later whole commit");
}

RecoveryReport verify_image(Machine& machine, const States& states, Dice& dice) {
  std::shared_ptr<const State> read;
  if (dice.one_in(16)) read = identify(open_all(machine, {.read_only = true}, dice), states);

  Engines engines = open_all(machine, {.wait_for_recovery = true}, dice);
  const std::shared_ptr<const State> recovered = identify(engines, states);
  if (read && read != recovered) throw Violation("a read-only open and recovery chose different versions");
  const RecoveryReport report = engines.empty() ? RecoveryReport{} : engines.begin()->second.recovery_report();

  Summary summary;
  for (auto& [path, engine] : engines) {
    engine.update([](Transaction& tx) { tx[tx.stack<std::string>(probe)].push("written after recovery"); });
    engine.close();
    check_closed_pool(path, summary);
  }
  if (summary.value() != recovered->summary) throw Violation("a write after recovery changed something else");
  return report;
}

}  // namespace modstore::crash
