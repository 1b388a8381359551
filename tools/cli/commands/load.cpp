// load: one transaction that takes in a dump, people's own records, or the output of mdb_dump.

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <cstring>
#include <map>
#include <set>

#include "command.hpp"
#include "load/readers.hpp"
#include "output.hpp"
#include "text.hpp"
#include "waiting.hpp"

import modstore.cli.pool;

namespace modstore::cli {
namespace {

class InputFile {
 public:
  explicit InputFile(const std::string& path)
      : name_(path == "-" ? "standard input" : path),
        descriptor_(path == "-" ? ::dup(STDIN_FILENO) : ::open(path.c_str(), O_RDONLY | O_CLOEXEC)) {
    if (descriptor_ < 0) fail();
  }
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;
  ~InputFile() { ::close(descriptor_); }

  [[nodiscard]] const std::string& name() const { return name_; }

  /// 0 if it is unknown.
  [[nodiscard]] std::uint64_t size() const {
    struct stat status{};
    return ::fstat(descriptor_, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : 0;
  }

  std::size_t read(char* buffer, std::size_t size) const {
    while (true) {
      if (const ssize_t count = ::read(descriptor_, buffer, size); count >= 0) return count;
      if (errno != EINTR && errno != EAGAIN) fail();
      pollfd readable{descriptor_, POLLIN, 0};
      ::poll(&readable, 1, -1);
    }
  }

 private:
  [[noreturn]] void fail() const {
    const int error = errno;
    throw Failure("cannot read " + name_ + ": " + std::strerror(error));
  }

  std::string name_;
  int descriptor_;
};

/// Whether a container can take the elements that the input describes, though it may keep them in another order.
bool can_take(const ContainerInfo& container, Kind kind, const ContainerShape& shape) {
  if (is_map(container.kind) != is_map(kind) || (container.kind == Kind::set) != (kind == Kind::set)) return false;
  const auto matches = [&](const std::string& stored, const std::string& given) {
    return stored == given || (shape.is_untyped && given == "string");
  };
  return matches(container.types.key, shape.key_type) && matches(container.types.value, shape.value_type);
}

/// The end of a message that refuses to add to `container`.
std::string advice_to_replace(const ContainerInfo& container) {
  return "; load under another name, or add --replace, which erases the container and its " +
         counted(container.size, "element", "elements");
}

/// Stores elements in a transaction, and keeps what there is to tell once that has committed.
class Loader final : public Destination {
 public:
  Loader(std::string pool, Transaction& transaction, const TextInput& input, bool replace)
      : pool_(std::move(pool)), transaction_(transaction), input_(input), replace_(replace) {
    for (const ContainerInfo& container : transaction.containers()) containers_.emplace(container.name, container);
  }

  void open(const ContainerShape& shape) override {
    close();
    name_ = shape.name;
    const ContainerInfo& container = container_for(shape);
    expect_bytes_of(container, shape);
    shadow_ = transaction_.raw(name_, container.kind, container.types);
    shadow_->create();
    had_elements_ = shadow_->size() != 0;
  }

  void add(std::string_view key, std::string_view value) override {
    if (checked_key_) checked_key_->require_fit(key);
    if (checked_value_) checked_value_->require_fit(value);
    ++elements_;
    if (!store(*shadow_, key, value) && repeats_++ == 0) first_repeat_ = input_.line();
  }

  void warn(const std::string& message) override {
    messages_.push_back("line " + std::to_string(input_.line()) + ": " + message);
  }

  std::vector<std::string> finish() {
    close();
    messages_.push_back("loaded " + counted(elements_, "element", "elements") + " into " +
                        counted(names_.size(), "container", "containers"));
    return std::move(messages_);
  }

 private:
  /// The container that takes the elements of `shape`: the one that has its name, or else one that is yet to be
  /// created.
  const ContainerInfo& container_for(const ContainerShape& shape) {
    const std::optional<Kind> kind = kind_named(shape.kind);
    if (!kind) {
      throw BadInput("there is no kind of container called " + quoted_text(shape.kind) +
                     "; the kinds are map, ordered_map, set, stack, queue and vector");
    }
    const ContainerInfo given{.name = name_, .kind = *kind, .types = {shape.key_type, shape.value_type}};
    const bool is_first_visit = names_.insert(name_).second;
    const auto [entry, is_new] = containers_.try_emplace(name_, given);
    ContainerInfo& container = entry->second;
    if (is_new) return container;
    if (replace_ && is_first_visit) {
      transaction_.drop(name_);
      if (type_of(container) != type_of(given)) {
        messages_.push_back(quoted_text(name_) + " was of type " + type_of(container) + ", and is now of type " +
                            type_of(given));
      }
      container = given;
    }
    if (can_take(container, *kind, shape)) return container;
    throw BadInput(pool_ + ": the container " + quoted_text(name_) + " is of type " + type_of(container) +
                   ", but the input is of type " + type_of(given) +
                   (is_first_visit ? advice_to_replace(container) : ""));
  }

  /// Has untyped input checked against each of the container's types that says more than the input does.
  void expect_bytes_of(const ContainerInfo& container, const ContainerShape& shape) {
    const auto checked = [&](const std::string& stored, const std::string& given, const std::string& part) {
      if (stored == given) return std::optional<ElementType>();
      warn("the " + part + " of " + quoted_text(name_) + " are taken to be in modstore's encoding of " +
           printable(stored) + ", as dump --format mdb writes them");
      return std::optional(ElementType(stored));
    };
    checked_key_ = checked(container.types.key, shape.key_type, "keys");
    checked_value_ = checked(container.types.value, shape.value_type, "values");
  }

  /// False if the key was there already.
  static bool store(const RawContainer& shadow, std::string_view key, std::string_view value) {
    const Kind kind = shadow.kind();
    if (is_map(kind)) return shadow.put(key, value);
    if (kind == Kind::set) return shadow.add(key);
    shadow.push(value);
    return true;
  }

  void close() {
    if (repeats_ == 0) return;
    messages_.push_back(quoted_text(name_) + ": " + counted(repeats_, "repeated key", "repeated keys") +
                        (had_elements_ ? ", counting those that it had before" : "") + ", the first on line " +
                        std::to_string(first_repeat_) + "; the last of each is kept");
    repeats_ = 0;
  }

  std::string pool_;
  Transaction& transaction_;
  const TextInput& input_;
  bool replace_;
  std::map<std::string, ContainerInfo> containers_;  ///< Their sizes are those before the load.
  std::set<std::string> names_;                      ///< Those that the input has opened.
  std::uint64_t elements_ = 0;
  std::vector<std::string> messages_;

  // The open container.
  std::string name_;
  std::optional<RawContainer> shadow_;
  std::optional<ElementType> checked_key_;
  std::optional<ElementType> checked_value_;
  bool had_elements_ = false;
  std::uint64_t repeats_ = 0;
  std::uint64_t first_repeat_ = 0;
};

/// The container that --into names, with its own kind and types, or else a new one of strings.
RecordTarget target_of_records(const Arguments& arguments, const Transaction& transaction) {
  const std::string& name = arguments.get("--into");
  const std::optional<std::string> key_field = arguments.find("--key");
  const bool replace = arguments.has("--replace");
  const ContainerShape fresh{name, key_field ? "map" : "vector", key_field ? "string" : "", "string"};
  const std::optional<ContainerInfo> found = find_container(transaction.containers(), name);
  if (!found) return {fresh, key_field};
  if (is_map(found->kind) != key_field.has_value()) {
    if (replace) return {fresh, key_field};
    throw Failure(arguments.get("POOL") + ": the container " + quoted_text(name) + " is of type " + type_of(*found) +
                  (key_field ? ", which takes whole records; leave out --key"
                             : ", which needs a key for each record; name its field with --key"));
  }
  RecordTarget target{{name, std::string(name_of(found->kind)), found->types.key, found->types.value}, key_field};
  if (replace && found->types.value != "string") target.fallback = fresh;
  return target;
}

void read_input(const Arguments& arguments, const Transaction& transaction, TextInput& input, Loader& loader) {
  if (arguments.find("--format") == "mdb") return read_mdb(input, arguments.find("--into"), loader);
  if (!arguments.has("--into")) return read_dump(input, loader);
  read_records(input, target_of_records(arguments, transaction), loader);
}

Options options_of(const Arguments& arguments) {
  if (arguments.has("--key") && !arguments.has("--into")) throw UsageError("--key needs --into");
  if (arguments.has("--key") && arguments.find("--format") == "mdb") throw UsageError("--key is for JSON records");
  Options options = options_to_write(time_to_wait(arguments));
  if (const std::optional<std::string> text = arguments.find("--memory")) {
    std::uint32_t mebibytes = 0;
    const char* end = text->data() + text->size();
    if (std::from_chars(text->data(), end, mebibytes).ptr != end || mebibytes == 0) {
      throw UsageError("--memory takes a number of MiB, not " + quoted_text(*text));
    }
    options.memory_budget = std::size_t{mebibytes} << 20;
  }
  return options;
}

int run(const Arguments& arguments) {
  const Options options = options_of(arguments);
  const InputFile file(arguments.get("FILE"));
  Progress progress("loading", file.size(), Progress::Unit::bytes);
  TextInput input([&](char* buffer, std::size_t size) {
    const std::size_t count = file.read(buffer, size);
    progress.advance(count);
    return count;
  });
  const auto failure_in_input = [&](const std::exception& cause) {
    return Failure(file.name() + ": line " + std::to_string(input.line()) + ": " + cause.what() +
                   "; nothing was loaded");
  };

  std::vector<std::string> messages;
  change_or_create(arguments.get("POOL"), options, [&](Transaction& transaction) {
    Loader loader(arguments.get("POOL"), transaction, input, arguments.has("--replace"));
    try {
      read_input(arguments, transaction, input, loader);
    } catch (const BadInput& error) {
      throw failure_in_input(error);
    } catch (const Error& error) {
      throw failure_in_input(error);
    }
    messages = loader.finish();
  });
  for (const std::string& message : messages) report(message);
  return exit_success;
}

const Registration registration({
    .name = "load",
    .summary = "read a dump, JSON records or LMDB data into a pool",
    .description =
        "Reads what dump wrote; or, with --into, JSON Lines or a JSON array of your own records; or, with --format "
        "mdb, what mdb_dump wrote. The load is one transaction: after an error, nothing has changed. A missing pool "
        "is created. Other writers of the pool wait until the input has ended.\n"
        "Elements join those that a container has already, and must fit its types. Of a repeated key the last value "
        "is kept, and the repeats are counted on standard error.\n"
        "A record is stored as JSON text where values are strings. Any other type is read from the record as dump "
        "writes it, or in a map from the record's one field besides the key.\n"
        "The input may be UTF-8, UTF-16 or UTF-32, with any line ends. A record of your own may take 64 MiB and nest "
        "512 deep.",
    .positionals = {{"POOL", "the pool file"}, {"FILE", "the input, or - for standard input"}},
    .flags = {{"--into", "NAME",
               "store the records in this container, which if new is a vector, or with --key a map; "
               "with --format mdb, the name to load a database under"},
              {"--key", "FIELD", "the field of each record that is its key"},
              {"--format", "FORMAT", "jsonl, the default, or mdb for the text of mdb_dump", {"jsonl", "mdb"}},
              {"--replace", "", "erase what each container that the input fills holds now, instead of adding to it"},
              {"--memory", "MIB", "write changes out early when they take this much memory (default: 256)"},
              wait_flag()},
    .examples = {{"modstore load copy.pool shop.jsonl", "Load a dump."},
                 {"modstore load shop.pool users.json --into users --key id", "Store your own records by their id."},
                 {"echo 3 | modstore load shop.pool - --into jobs", "Push 3 onto an existing queue of numbers."},
                 {"mdb_dump -a data | modstore load shop.pool - --format mdb", "Move in from LMDB."}},
    .run = run,
});

}  // namespace
}  // namespace modstore::cli
