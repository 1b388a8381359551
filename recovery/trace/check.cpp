module;
#include <cerrno>
#include <cstdio>

#include "modstore/trace.hpp"

module modstore.trace_check;

import modstore.std;
import modstore.format;
import modstore.tracer;
import :ranges;

namespace modstore::internal {
namespace {

constexpr std::size_t max_listed = 100;

using Rule = TraceViolation::Rule;

enum class Verb : std::uint8_t { start, allocate, write, rewrite, flush, fence, commit, keep, free, close };

struct Syntax {
  std::string_view word;
  Verb verb;
  std::size_t numbers;
};

constexpr std::array<Syntax, 10> syntaxes = {{{"start", Verb::start, 1},
                                              {"allocate", Verb::allocate, 2},
                                              {"write", Verb::write, 2},
                                              {"rewrite", Verb::rewrite, 2},
                                              {"flush", Verb::flush, 3},
                                              {"fence", Verb::fence, 1},
                                              {"commit", Verb::commit, 1},
                                              {"keep", Verb::keep, 2},
                                              {"free", Verb::free, 2},
                                              {"close", Verb::close, 0}}};

struct Event {
  std::uint64_t line;
  Verb verb;
  std::array<std::uint64_t, 3> numbers{};

  [[nodiscard]] ByteRange range() const { return {numbers[0], numbers[0] + numbers[1]}; }
};

std::string describe(ByteRange range) {
  return std::to_string(range.end - range.start) + " bytes at offset " + std::to_string(range.start);
}

bool within(ByteRange range, std::uint64_t offset, std::uint64_t size) {
  return offset <= range.start && range.end <= offset + size;
}

/// The rules, for one pool from its opening to its closing.
class PoolCheck {
 public:
  PoolCheck(std::string_view path, TraceReport& report) : name_(quote(path)), report_(report) {}

  void apply(const Event& event) {
    line_ = event.line;
    switch (event.verb) {
      case Verb::start:
        version_ = event.numbers[0];
        just_freed_.clear();
        return;
      case Verb::allocate:
        return allocate(event.range());
      case Verb::write:
        check_target(event.range());
        [[fallthrough]];
      case Verb::rewrite:
        ++report_.writes;
        return unflushed_.add(event.range());
      case Verb::flush:
        ++report_.flushes;
        return unflushed_.remove(event.range(), &flushed_by_[event.numbers[2]]);
      case Verb::fence:
        return fence(event.numbers[0]);
      case Verb::commit:
        return commit(event.numbers[0]);
      case Verb::keep:
        return keep(event.range());
      case Verb::free:
        return reached_.remove(event.range(), &just_freed_);
      case Verb::close:
        return;
    }
  }

 private:
  void violate(Rule rule, const std::string& what) {
    if (++report_.violations > max_listed) return;
    const std::string when = version_ == 0 ? "recovery" : "commit " + std::to_string(version_ + 1);
    report_.listed.push_back({rule, line_, name_ + ", " + when + ": " + what});
  }

  void allocate(ByteRange range) {
    if (const std::optional<ByteRange> live = reached_.overlap(range)) {
      violate(Rule::early_reuse, describe(*live) + " are allocated while the newest version still reaches them");
    } else if (const std::optional<ByteRange> recent = just_freed_.overlap(range)) {
      violate(Rule::early_reuse,
              describe(*recent) + " are allocated by the commit right after the one that freed them");
    }
    allocated_.add(range);
  }

  void keep(ByteRange range) {
    if (const std::optional<ByteRange> shared = reached_.overlap(range)) {
      violate(Rule::early_reuse, describe(*shared) + " belong to two nodes");
    }
    reached_.add(range);
  }

  /// Recovery may write any slot of the ring. A commit writes only its own.
  void check_target(ByteRange range) {
    if (within(range, root_word_offset, sizeof(std::uint64_t))) return;
    for (std::size_t copy = 0; copy < ring_offsets.size(); ++copy) {
      if (version_ == 0 && within(range, ring_offsets[copy], ring_slots * sizeof(CommitRecord))) return;
      if (version_ != 0 && within(range, record_offset(copy, version_ + 1), sizeof(CommitRecord))) {
        record_written_ = true;
        return;
      }
    }
    if (range.start < control_size || !allocated_.covers(range)) {
      violate(Rule::stray_write, "a write of " + describe(range) + " goes outside newly allocated space");
    }
  }

  void fence(std::uint64_t thread) {
    ++report_.fences;
    flushed_by_.erase(thread);
    if (const std::optional<ByteRange> range = unflushed_.overlap()) {
      violate(Rule::unflushed_write, describe(*range) + " are written but not flushed before the fence");
    } else if (const std::optional<ByteRange> foreign = unfenced()) {
      violate(Rule::unflushed_write, describe(*foreign) + " are flushed by another thread than the one that fences");
    }
    forget_writes();
  }

  void commit(Sequence version) {
    ++report_.commits;
    if (version != version_ + 1) {
      violate(Rule::unordered_commit, "the root word is set to " + std::to_string(version));
    } else if (!record_written_) {
      violate(Rule::unordered_commit, "the root word is set without a commit record");
    } else if (const std::optional<ByteRange> range = unfenced()) {
      violate(Rule::unordered_commit, "the root word is set before " + describe(*range) + " are fenced");
    }
    version_ = version;
    record_written_ = false;
    allocated_.clear();
    just_freed_.clear();
    forget_writes();
  }

  [[nodiscard]] std::optional<ByteRange> unfenced() const {
    for (const auto& [thread, ranges] : flushed_by_) {
      if (const std::optional<ByteRange> range = ranges.overlap()) return range;
    }
    return unflushed_.overlap();
  }

  /// A write is reported once, not at every later fence.
  void forget_writes() {
    unflushed_.clear();
    flushed_by_.clear();
  }

  std::string name_;
  TraceReport& report_;
  std::uint64_t line_ = 0;
  Sequence version_ = 0;  // 0 during recovery.
  bool record_written_ = false;
  Ranges reached_;     // By the newest version.
  Ranges just_freed_;  // Reached by the version before that, and not by the newest.
  Ranges allocated_;   // Since the last commit.
  Ranges unflushed_;
  std::map<std::uint64_t, Ranges> flushed_by_;
};

/// Splits text into events, and hands each to its pool.
class TraceReader {
 public:
  explicit TraceReader(const std::string& name) : name_(name) {}

  void feed(std::string_view text) {
    while (true) {
      const std::size_t end = text.find('\n');
      line_.append(text.substr(0, std::min(end, max_line + 1)));
      if (line_.size() > max_line) reject();
      if (end == std::string_view::npos) return;
      end_line();
      text.remove_prefix(end + 1);
    }
  }

  TraceReport finish() {
    end_line();
    if (report_.pools == 0) reject();
    report_.unfinished += open_.size();
    return std::move(report_);
  }

 private:
  static constexpr std::size_t max_line = 8192;
  static constexpr std::size_t max_digits = 18;  // So that no sum of two numbers overflows.

  [[noreturn]] void reject() const {
    fail(ErrorCode::invalid_argument, name_,
         report_.pools == 0
             ? "not a modstore trace; record one by running a program that writes a pool with MODSTORE_TRACE=FILE set"
             : "line " + std::to_string(line_number_) + " is not an event of a modstore trace; record the trace again");
  }

  void end_line() {
    if (line_.ends_with(';')) {
      parse(std::string_view(line_).substr(0, line_.size() - 1));
    } else if (!line_.empty()) {
      skip_cut_event(line_);
    }
    line_.clear();
    ++line_number_;
  }

  /// Its pool has no more events: the writer was killed, or could not write.
  void skip_cut_event(std::string_view text) {
    if (report_.pools == 0) reject();
    if (trace_magic.starts_with(text.substr(0, trace_magic.size()))) return;
    const std::uint64_t pool = take_number(text);
    if (!text.empty()) report_.unfinished += open_.erase(pool);
  }

  void parse(std::string_view text) {
    if (text.starts_with(trace_magic)) {
      if (take_word(text) != trace_magic) reject();
      const std::uint64_t pool = take_number(text);
      report_.unfinished += open_.erase(pool);
      open_.try_emplace(pool, text, report_);
      ++report_.pools;
      return;
    }
    const auto pool = open_.find(take_number(text));
    const auto* syntax = std::ranges::find(syntaxes, take_word(text), &Syntax::word);
    if (pool == open_.end() || syntax == syntaxes.end()) reject();
    Event event{line_number_, syntax->verb};
    for (std::size_t i = 0; i < syntax->numbers; ++i) event.numbers[i] = take_number(text);
    if (!text.empty()) reject();
    pool->second.apply(event);
    if (event.verb == Verb::close) open_.erase(pool);
  }

  static std::string_view take_word(std::string_view& text) {
    const std::string_view word = text.substr(0, text.find(' '));
    text.remove_prefix(std::min(word.size() + 1, text.size()));
    return word;
  }

  std::uint64_t take_number(std::string_view& text) const {
    const std::string_view digits = take_word(text);
    if (digits.empty() || digits.size() > max_digits) reject();
    std::uint64_t number = 0;
    for (const char digit : digits) {
      if (digit < '0' || digit > '9') reject();
      number = (number * 10) + (digit - '0');
    }
    return number;
  }

  const std::string& name_;
  std::string line_;
  std::uint64_t line_number_ = 1;
  TraceReport report_;
  std::map<std::uint64_t, PoolCheck> open_;
};

}  // namespace

TraceReport check_trace(const std::string& name, const std::function<std::string_view()>& read) {
  TraceReader reader(name);
  for (std::string_view text = read(); !text.empty(); text = read()) reader.feed(text);
  return reader.finish();
}

}  // namespace modstore::internal

extern "C++" modstore::pool_tools::TraceReport modstore::pool_tools::check_trace(const std::filesystem::path& path,
                                                                                 const Progress& progress) {
  const auto unreadable = [&] {
    const int cause = errno;
    const ErrorCode code = cause == ENOENT   ? ErrorCode::not_found
                           : cause == EACCES ? ErrorCode::permission_denied
                                             : ErrorCode::io;
    return internal::failure(code, path.native(), "cannot read the trace: " + std::generic_category().message(cause));
  };
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (!file) throw unreadable();
  std::string buffer(std::size_t{64} << 10, '\0');
  std::uint64_t done = 0;
  return internal::check_trace(path.string(), [&] {
    const std::size_t size = std::fread(buffer.data(), 1, buffer.size(), file.get());
    if (std::ferror(file.get()) != 0) throw unreadable();
    if (progress) progress("checking", done += size, 0);
    return std::string_view(buffer).substr(0, size);
  });
}
