#include "harness/report.hpp"

#include <fmt/core.h>
#include <rapidjson/prettywriter.h>
#include <rapidjson/stringbuffer.h>

#include <algorithm>
#include <cmath>

#include "harness/system.hpp"
#include "harness/timing.hpp"

namespace bench {
namespace {

using Writer = rapidjson::PrettyWriter<rapidjson::StringBuffer>;
using Pairs = std::vector<std::pair<std::string, std::string>>;

std::string rounded(double value) {
  return std::abs(value) >= 100 ? fmt::format("{:.0f}", value) : fmt::format("{:.3g}", value);
}

std::string describe(const Figure& figure) {
  std::string text = figure.label + ' ' + rounded(figure.value);
  if (figure.samples.size() < 2) return text;
  const auto [low, high] = std::minmax_element(figure.samples.begin(), figure.samples.end());
  return fmt::format("{} [{}..{}]", text, rounded(*low), rounded(*high));
}

std::string describe(const Ratio& ratio) {
  std::string text = fmt::format("{:.3g}x {}", ratio.value, ratio.label);
  if (!ratio.target) return text;
  return fmt::format("{} (target {} {}x: {})", text, ratio.bound == Ratio::Bound::at_least ? ">=" : "<=", *ratio.target,
                     ratio.met() ? "met" : "MISSED");
}

void put(Writer& json, const std::string& key, const std::string& text) {
  json.Key(key.c_str());
  json.String(text.c_str());
}

void put(Writer& json, const char* key, double number) {
  json.Key(key);
  std::isfinite(number) ? json.Double(number) : json.Null();
}

void put(Writer& json, const char* key, const Pairs& pairs) {
  json.Key(key);
  json.StartObject();
  for (const auto& [name, text] : pairs) put(json, name, text);
  json.EndObject();
}

template <class T, class Members>
void put_objects(Writer& json, const char* key, const std::vector<T>& items, const Members& members) {
  json.Key(key);
  json.StartArray();
  for (const T& item : items) {
    json.StartObject();
    members(item);
    json.EndObject();
  }
  json.EndArray();
}

void put_members(Writer& json, const Row& row) {
  put(json, "name", row.name);
  put(json, "unit", row.unit);
  put_objects(json, "figures", row.figures, [&](const Figure& figure) {
    put(json, "label", figure.label);
    put(json, "value", figure.value);
    json.Key("samples");
    json.StartArray();
    for (const double sample : figure.samples) json.Double(sample);
    json.EndArray();
  });
  put_objects(json, "ratios", row.ratios, [&](const Ratio& ratio) {
    put(json, "label", ratio.label);
    put(json, "value", ratio.value);
    if (!ratio.target) return;
    put(json, ratio.bound == Ratio::Bound::at_least ? "at_least" : "at_most", *ratio.target);
    json.Key("met");
    json.Bool(ratio.met());
  });
}

}  // namespace

const Figure* Row::find(std::string_view label) const {
  for (const Figure& figure : figures) {
    if (figure.label == label) return &figure;
  }
  return nullptr;
}

Row& Row::speedup(std::string_view other, std::optional<double> target, std::string_view subject) {
  if (find(subject) != nullptr && find(other) != nullptr) {
    const std::string who = subject == "modstore" ? "" : fmt::format(" ({})", subject);
    ratios.push_back({fmt::format("as fast as {}{}", other, who), find(other)->value / find(subject)->value, target});
  }
  return *this;
}

Row& Row::cost(std::string_view subject, std::string_view other, std::optional<double> limit) {
  if (find(subject) != nullptr && find(other) != nullptr) {
    ratios.push_back({fmt::format("{} / {}", subject, other), find(subject)->value / find(other)->value, limit,
                      Ratio::Bound::at_most});
  }
  return *this;
}

Report::Report(Settings settings, std::FILE* out)
    : settings_(std::move(settings)), out_(out), machine_(describe_machine(settings_)) {
  for (const auto& [name, text] : machine_) fmt::print(out_, "{}: {}\n", name, text);
  fmt::print(out_, "{} entries; medians of {} interleaved rounds, with [lowest..highest]\n", settings_.entries,
             settings_.rounds);
}

void Report::begin(std::string workload) {
  fmt::print(out_, "\n== {}\n", workload);
  std::fflush(out_);
  sections_.push_back({std::move(workload)});
  section_start_ = now();
}

void Report::end() {
  sections_.back().seconds = (now() - section_start_) / 1e9;
  fmt::print(out_, "# took {:.1f} s\n", sections_.back().seconds);
}

void Report::add(Row row) {
  if (row.figures.empty()) return;
  fmt::print(out_, "{:<46}", row.name + " (" + row.unit + ")");
  for (const Figure& figure : row.figures) fmt::print(out_, "  {}", describe(figure));
  fmt::print(out_, "\n");
  for (const Ratio& ratio : row.ratios) fmt::print(out_, "{:<46}  => {}\n", "", describe(ratio));
  std::fflush(out_);
  sections_.back().rows.push_back(std::move(row));
}

void Report::note(const std::string& subject, const std::string& text) {
  const auto has_it = [&](const Section& section) {
    return std::find(section.notes.begin(), section.notes.end(), std::pair(subject, text)) != section.notes.end();
  };
  if (subject == "skipped" || std::none_of(sections_.begin(), sections_.end(), has_it)) {
    fmt::print(out_, "# {}: {}\n", subject, text);
  }
  if (!has_it(sections_.back())) sections_.back().notes.emplace_back(subject, text);
}

void Report::print_summary() const {
  unsigned targets = 0;
  unsigned met = 0;
  std::string missed;
  for (const Section& section : sections_) {
    for (const Row& row : section.rows) {
      for (const Ratio& ratio : row.ratios) {
        if (!ratio.target) continue;
        ++targets;
        met += ratio.met() ? 1 : 0;
        if (!ratio.met()) missed += fmt::format("  {}: {}: {}\n", section.workload, row.name, describe(ratio));
      }
    }
  }
  if (targets == 0) return;
  fmt::print(out_, "\n{} of {} targets met{}\n{}", met, targets,
             settings_.entries == Settings().entries ? "" : " (they are set for a million entries)", missed);
}

std::string Report::json() const {
  rapidjson::StringBuffer text;
  Writer json(text);
  json.SetIndent(' ', 1);
  json.StartObject();
  put(json, "machine", machine_);
  put_objects(json, "workloads", sections_, [&](const Section& section) {
    put(json, "name", section.workload);
    for (const auto& [key, count] : {std::pair<const char*, std::uint64_t>("entries", settings_.entries),
                                     {"rounds", settings_.rounds},
                                     {"operations", settings_.operations}}) {
      json.Key(key);
      json.Uint64(count);
    }
    put(json, "seconds", section.seconds);
    put(json, "notes", section.notes);
    put_objects(json, "rows", section.rows, [&](const Row& row) { put_members(json, row); });
  });
  json.EndObject();
  return std::string(text.GetString()) + '\n';
}

}  // namespace bench
