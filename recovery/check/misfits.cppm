// Finding elements that are no encoding of their container's built-in type. docs/format.md has the encodings.

module modstore.check:misfits;

import modstore.std;
import modstore.recovery;
import modstore.reports;

namespace modstore::internal {

/// What the codec of a given name can have written.
class Encoding {
 public:
  explicit Encoding(Bytes name) : size_(fixed_size(name)) {
    if (size_ != 0) {
      form_ = name == "bool" ? Form::boolean : Form::fixed;
    } else if (name == "string") {
      form_ = Form::string;
    } else if (name.starts_with("tuple<") && name.ends_with('>')) {
      read_fields(name.substr(6, name.size() - 7));
    }
  }

  [[nodiscard]] inline bool fits(Bytes bytes) const {
    if (size_ == 0) return form_ != Form::tuple || fields_fit(bytes);
    return bytes.size() == size_ && (form_ == Form::fixed || bytes[0] == 0 || bytes[0] == 1);
  }

 private:
  enum class Form : std::uint8_t { user_defined, string, fixed, boolean, tuple };

  /// 0 if the size varies or is unknown.
  static std::uint64_t fixed_size(Bytes name) {
    if (name == "bool" || name == "u8" || name == "i8") return 1;
    if (name == "u16" || name == "i16") return 2;
    if (name == "u32" || name == "i32" || name == "f32") return 4;
    if (name == "u64" || name == "i64" || name == "f64") return 8;
    if (!name.starts_with("bytes") || name.starts_with("bytes0") || name.size() > 24) return 0;
    std::uint64_t size = 0;
    for (const char digit : name.substr(5)) {
      if (digit < '0' || digit > '9') return 0;
      size = (10 * size) + (digit - '0');
    }
    return size;
  }

  /// A tuple with a user-defined field counts as user-defined, since nothing tells where that field ends.
  void read_fields(Bytes names) {
    int depth = 0;
    for (std::size_t start = 0, at = 0; at <= names.size(); ++at) {
      if (at < names.size() && (names[at] != ',' || depth != 0)) {
        depth += names[at] == '<' ? 1 : names[at] == '>' ? -1 : 0;
        continue;
      }
      if (fields_.emplace_back(names.substr(start, at - start)).form_ == Form::user_defined) return;
      start = at + 1;
    }
    form_ = Form::tuple;
  }

  [[nodiscard]] bool fields_fit(Bytes bytes) const {
    return std::ranges::all_of(fields_, [&](const Encoding& field) { return field.take_field(bytes); }) &&
           bytes.empty();
  }

  /// Removes a field of this type from the front of a tuple. False if there is none.
  bool take_field(Bytes& bytes) const {
    if (size_ != 0) {
      const Bytes field = bytes.substr(0, size_);
      bytes.remove_prefix(field.size());
      return fits(field);
    }
    std::string nested;  // Any bytes fit a string, so only a tuple is unescaped.
    while (true) {
      const std::size_t zero = bytes.find('\0');
      if (zero == Bytes::npos || zero + 1 == bytes.size()) return false;
      const char mark = bytes[zero + 1];
      if (form_ == Form::tuple) nested += bytes.substr(0, mark == '\0' ? zero : zero + 1);
      bytes.remove_prefix(zero + 2);
      if (mark != '\xff') return mark == '\0' && fits(nested);
    }
  }

  std::uint64_t size_;
  Form form_ = Form::user_defined;
  std::vector<Encoding> fields_;
};

/// Lists the misfits among the elements that a walk meets.
///
/// A walk skips subtrees that it has found sound. Those with misfits are marked here, so that they are walked again for
/// each container that shares them, up to about the cost of one more check.
class MisfitFinder {
 public:
  MisfitFinder(CheckReport& report, std::uint64_t units)
      : report_(report), marked_(units), revisits_left_(4096 + (units / 512)) {}

  /// The elements that follow are this container's.
  void begin(const Head& head) {
    const KindTraits& traits = *traits_of(head.kind());
    const auto part = [](bool in_keys, Bytes type) { return Part{in_keys, type, Encoding(type)}; };
    has_keys_ = traits.has_keys;
    keys_ = part(true, traits.has_keys ? head.key_type() : Bytes{});
    values_ = part(false, traits.has_values ? head.value_type() : Bytes{});
  }

  inline void check(const Visitor::Element& element, const Owner& owner) {
    if (!keys_.encoding.fits(element.key)) add(keys_, element, owner);
    if (!values_.encoding.fits(element.value)) add(values_, element, owner);
  }

  [[nodiscard]] std::uint64_t count() const { return count_; }

  /// Marks a branch or head, whose walk has ended, if misfits were met since `count` gave `before`.
  void leave(Ref ref, std::uint64_t before) {
    if (count_ != before) marked_.set({ref.unit(), 1});
  }

  /// Whether a sound branch or head is to be walked again.
  bool revisits(Ref ref) {
    if (count_ == 0 || !marked_.test(ref.unit())) return false;
    report_.more_misfits |= revisits_left_-- == 0;
    return !report_.more_misfits;
  }

 private:
  static constexpr std::size_t max_listed = 1000;

  struct Part {
    bool in_keys = false;
    Bytes type;
    Encoding encoding{Bytes{}};
    std::optional<std::size_t> listed_at;
  };

  void add(Part& part, const Visitor::Element& element, const Owner& owner) {
    ++count_;
    if (!part.listed_at) {
      report_.more_misfits |= report_.misfits.size() == max_listed;
      if (report_.misfits.size() == max_listed) return;
      part.listed_at = report_.misfits.size();
      report_.misfits.push_back({.owner = owner,
                                 .in_keys = part.in_keys,
                                 .type = std::string(part.type),
                                 .first_key = has_keys_ ? std::optional(std::string(element.key)) : std::nullopt,
                                 .first_index = has_keys_ ? std::nullopt : std::optional(element.index)});
    }
    ++report_.misfits[*part.listed_at].count;
  }

  CheckReport& report_;
  Bitmap marked_;
  std::uint64_t revisits_left_;
  std::uint64_t count_ = 0;
  bool has_keys_ = false;
  Part keys_;
  Part values_;
};

}  // namespace modstore::internal
