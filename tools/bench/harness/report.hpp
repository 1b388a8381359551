// Results, as text while the run goes on and as JSON at its end.
#pragma once

#include <cstdint>
#include <cstdio>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "harness/settings.hpp"

namespace bench {

/// One store's result: `value` sums up `samples`, if there are any.
struct Figure {
  std::string label;
  double value = 0;
  std::vector<double> samples;
};

/// A quotient of two figures, and what it is meant to reach.
struct Ratio {
  enum class Bound : std::uint8_t { at_least, at_most };

  std::string label;
  double value = 0;
  std::optional<double> target;
  Bound bound = Bound::at_least;

  [[nodiscard]] bool met() const { return bound == Bound::at_least ? value >= *target : value <= *target; }
};

/// One thing measured, for several stores.
struct Row {
  std::string name;
  std::string unit;
  std::vector<Figure> figures;
  std::vector<Ratio> ratios;

  [[nodiscard]] const Figure* find(std::string_view label) const;

  // These add nothing if a figure is missing because its store was left out of the run.

  /// For times: how many times as fast `subject` is as `other`.
  Row& speedup(std::string_view other, std::optional<double> target = {}, std::string_view subject = "modstore");
  /// For costs: `subject` divided by `other`.
  Row& cost(std::string_view subject, std::string_view other, std::optional<double> limit = {});
};

class Report {
 public:
  /// Text goes to `out`.
  Report(Settings settings, std::FILE* out);

  /// What follows belongs to `workload`.
  void begin(std::string workload);
  /// Records how long the workload took.
  void end();
  void add(Row row);
  /// Records how something is set up, or why it was skipped. Repeating it does nothing.
  void note(const std::string& subject, const std::string& text);

  void print_summary() const;
  [[nodiscard]] std::string json() const;

 private:
  struct Section {
    std::string workload;
    std::vector<std::pair<std::string, std::string>> notes;
    std::vector<Row> rows;
    double seconds = 0;
  };

  Settings settings_;
  std::FILE* out_;
  std::vector<std::pair<std::string, std::string>> machine_;
  std::vector<Section> sections_;
  double section_start_ = 0;
};

}  // namespace bench
