// A sample pool, and its contents and findings in forms that compare.

export module modstore.test.damage;

export import :anatomy;
export import :faulty_device;
export import :files;
import modstore.std;
import modstore;
import modstore.recovery;
import modstore.test.scratch;

export namespace modstore::test {

/// Sorted in a keyed container. A sequence's are in the order of iteration, with empty keys.
using Elements = std::vector<std::pair<Text, Text>>;
using Contents = std::map<Text, Elements>;

/// Every seventeenth is too long for a leaf.
Text word(std::uint64_t number) { return std::to_string(number) + Text(number % 17 == 0 ? 150 : number % 30, 'x'); }

/// The sample's containers are named after their kinds, apart from "clone", which is an ordered map.
template <class Visit>
auto with_handle(const Engine& engine, const Text& name, Visit visit) {
  if (name.ends_with("ordered") || name.ends_with("clone")) return visit(engine.handle<OrderedMap<Text, Text>>(name));
  if (name.ends_with("set")) return visit(engine.handle<Set<Text>>(name));
  if (name.ends_with("stack")) return visit(engine.handle<Stack<Text>>(name));
  if (name.ends_with("queue")) return visit(engine.handle<Queue<Text>>(name));
  if (name.ends_with("vector")) return visit(engine.handle<Vector<Text>>(name));
  return visit(engine.handle<Map<Text, Text>>(name));
}

Elements read_container(const Engine& engine, const Snapshot& snapshot, const Text& name) {
  return with_handle(engine, name, [&](const auto& handle) {
    Elements elements;
    const auto view = snapshot[handle];
    constexpr bool is_keyed = requires { view.contains(name); };
    for (const auto& element : view) {
      if constexpr (requires { element.second; }) {
        elements.emplace_back(element.first, element.second);
      } else {
        elements.emplace_back(is_keyed ? element : "", is_keyed ? "" : element);
      }
    }
    if (is_keyed) std::ranges::sort(elements);
    return elements;
  });
}

Contents read_pool(const Text& path, const Text& snapshot_name = "") {
  const Engine engine = Engine::open(path, {.read_only = true});
  const Snapshot snapshot = snapshot_name.empty() ? engine.snapshot() : engine.snapshot(snapshot_name);
  Contents contents;
  for (const ContainerInfo& info : snapshot.containers())
    contents[info.name] = read_container(engine, snapshot, info.name);
  return contents;
}

/// An empty pool whose seed, and so whose layout, follows from that of the test run.
Engine create_pool(const Text& path, std::uint64_t id = 0) {
  internal::Header header{.id = {id, 0}, .seed = Random(id)()};
  header.checksum = header.expected_checksum();
  {
    const std::unique_ptr<internal::File> file = internal::current_system().create(path);
    write_control_area(*file, header, internal::first_record());
    if (!file->link(path, false)) throw std::runtime_error(path + " exists");
  }
  return Engine::open(path);
}

/// A closed pool with a container of each kind, a clone and the snapshot "old". Its last transaction changes every
/// container, so no earlier version passes for it. `size` is the number of elements in the larger containers.
void make_sample(const Text& path, std::uint64_t size = 100) {
  Engine engine = create_pool(path);
  const auto add = [&](std::uint64_t from, std::uint64_t to) {
    engine.update([&](Transaction& tx) {
      for (std::uint64_t i = from; i < to; ++i) {
        tx[tx.map<Text, Text>("map")].insert(word(i), word(i + 1));
        tx[tx.ordered_map<Text, Text>("ordered")].insert(word(i), word(i + 2));
        tx[tx.queue<Text>("queue")].push(word(i));
        tx[tx.vector<Text>("vector")].push_back(word(i + 3));
        if (i % 3 == 0) tx[tx.set<Text>("set")].insert(word(i));
        if (i % 3 == 0) tx[tx.stack<Text>("stack")].push(word(i));
      }
      static_cast<void>(tx[tx.queue<Text>("queue")].pop());
      if (from != 0) tx[tx.ordered_map<Text, Text>("clone")].insert_or_assign("from", word(from));
    });
  };
  add(0, size - 6);
  engine.create_snapshot("old");
  engine.clone("ordered", "clone");
  add(size - 6, size - 3);
  add(size - 3, size);
}

/// The kinds of the findings, in order and separated by spaces.
Text problems(const std::vector<pool_tools::Finding>& findings) {
  Text names;
  for (const pool_tools::Finding& finding : findings)
    names.append(names.empty() ? "" : " ").append(name_of(finding.problem));
  return names;
}
Text problems(const Text& path) { return problems(pool_tools::check(path).findings); }

}  // namespace modstore::test
