// load: one transaction that takes in a dump, people's own records, or the output of mdb_dump.

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <cstring>
#include <set>

#include "command.hpp"
#include "load/readers.hpp"
#include "output.hpp"
#include "text.hpp"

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

/// Stores elements in a transaction, and keeps what there is to tell once that has committed.
class Loader final : public Destination {
 public:
  Loader(Transaction& transaction, const TextInput& input, bool replace)
      : transaction_(transaction), input_(input), replace_(replace) {}

  void open(const ContainerShape& shape) override {
    close();
    name_ = shape.name;
    const bool is_first_visit = names_.insert(name_).second;
    if (replace_ && is_first_visit) transaction_.drop(name_);
    const std::optional<Kind> kind = kind_named(shape.kind);
    if (!kind) {
      throw BadInput("there is no kind of container called " + quoted_text(shape.kind) +
                     "; the kinds are map, ordered_map, set, stack, queue and vector");
    }
    with_raw_type(*kind, [&]<class H>() {
      const H handle = transaction_.handle<H>(name_, {shape.key_type, shape.value_type});
      transaction_.create(handle);
      had_elements_ = !transaction_[handle].empty();
      store_ = [shadow = transaction_[handle]](std::string_view key, std::string_view value) {
        return store(shadow, key, value);
      };
    });
  }

  void add(std::string_view key, std::string_view value) override {
    ++elements_;
    if (!store_(key, value) && repeats_++ == 0) first_repeat_ = input_.line();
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
  /// False if the key was there already.
  template <class Shadow>
  static bool store(const Shadow& shadow, std::string_view key, std::string_view value) {
    if constexpr (Shadow::kind == Kind::map || Shadow::kind == Kind::ordered_map) {
      return shadow.insert_or_assign(key, value);
    } else if constexpr (Shadow::kind == Kind::set) {
      return shadow.insert(key);
    } else if constexpr (Shadow::kind == Kind::vector) {
      shadow.push_back(value);
    } else {
      shadow.push(value);
    }
    return true;
  }

  void close() {
    if (repeats_ == 0) return;
    messages_.push_back(quoted_text(name_) + ": " + counted(repeats_, "repeated key", "repeated keys") +
                        (had_elements_ ? ", counting those that it had before" : "") + ", the first on line " +
                        std::to_string(first_repeat_) + "; the last of each is kept");
    repeats_ = 0;
  }

  Transaction& transaction_;
  const TextInput& input_;
  bool replace_;
  std::set<std::string> names_;
  std::uint64_t elements_ = 0;
  std::vector<std::string> messages_;

  // The open container.
  std::string name_;
  std::function<bool(std::string_view, std::string_view)> store_;
  bool had_elements_ = false;
  std::uint64_t repeats_ = 0;
  std::uint64_t first_repeat_ = 0;
};

/// The container that --into names, if it can hold records; or a new one.
ContainerShape shape_for_records(const Arguments& arguments, const Transaction& transaction) {
  const std::string& name = arguments.get("--into");
  const bool keyed = arguments.has("--key");
  const std::optional<ContainerInfo> found = find_container(transaction.containers(), name);
  if (found && found->types.value == "string" && found->types.key.empty() != keyed) {
    return {name, std::string(name_of(found->kind)), found->types.key, "string"};
  }
  if (found && !arguments.has("--replace")) {
    throw Failure(arguments.get("POOL") + ": the container " + quoted_text(name) + " is of type " + type_of(*found) +
                  ", but records " + (keyed ? "with --key go into a map" : "without --key go into a vector") +
                  " of strings; choose another name, or add --replace");
  }
  return {name, keyed ? "map" : "vector", keyed ? "string" : "", "string"};
}

void read_input(const Arguments& arguments, const Transaction& transaction, TextInput& input, Loader& loader) {
  if (arguments.find("--format") == "mdb") return read_mdb(input, arguments.find("--into"), loader);
  if (!arguments.has("--into")) return read_dump(input, loader);
  const ContainerShape shape = shape_for_records(arguments, transaction);
  std::optional<KeyField> key;
  if (arguments.has("--key")) key = KeyField{arguments.get("--key"), ElementType(shape.key_type)};
  loader.open(shape);
  read_records(input, key, loader);
}

Options options_of(const Arguments& arguments) {
  if (arguments.has("--key") && !arguments.has("--into")) throw UsageError("--key needs --into");
  if (arguments.has("--key") && arguments.find("--format") == "mdb") throw UsageError("--key is for JSON records");
  Options options;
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
    Loader loader(transaction, input, arguments.has("--replace"));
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
        "is created.\n"
        "Elements join those that a container has already. Of a repeated key the last value is kept, and the repeats "
        "are counted on standard error.\n"
        "The input may be UTF-8, UTF-16 or UTF-32, with any line ends. A record of your own may take 64 MiB and nest "
        "512 deep.",
    .positionals = {{"POOL", "the pool file"}, {"FILE", "the input, or - for standard input"}},
    .flags = {{"--into", "NAME",
               "store each record, as JSON text, in this container: a vector, or with --key a map; "
               "with --format mdb, the name to load a database under"},
              {"--key", "FIELD", "the field of each record that is its key"},
              {"--format", "FORMAT", "jsonl, the default, or mdb for the text of mdb_dump", {"jsonl", "mdb"}},
              {"--replace", "", "replace each container that the input fills, instead of adding to it"},
              {"--memory", "MIB", "write changes out early when they take this much memory (default: 256)"}},
    .examples = {{"modstore load copy.pool shop.jsonl", "Load a dump."},
                 {"modstore load shop.pool users.json --into users --key id", "Store your own records by their id."},
                 {"mdb_dump -a data | modstore load shop.pool - --format mdb", "Move in from LMDB."}},
    .run = run,
});

}  // namespace
}  // namespace modstore::cli
