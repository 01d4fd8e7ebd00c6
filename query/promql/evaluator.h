#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <set>

#include "silverback/query/promql/syntax.h"
#include "silverback/query/promql/vector.h"

namespace silverback::query::promql {

// The samples that the windows of a range vector are cut from. `read` is called like a Fill, and
// gives no stale markers.
struct RangeVector {
  using Read = std::function<StatusOr<MixedView>(size_t series, Worker& worker)>;

  std::vector<std::string> keys;
  Windows windows;
  Read read;
};

// Whether the expression is a selector of one metric name, or a window function of one. Its result
// then has a series for each that is selected, whatever their labels.
bool IsOfOneMetric(const Expression& expression);

std::string InvalidQuantileWarning(double quantile);

// Evaluates expressions at the steps of one grid. Results must not outlive the execution.
class Evaluator {
 public:
  Evaluator(Execution& execution, Grid grid, int64_t lookback_ms)
      : execution_(execution), grid_(grid), lookback_ms_(lookback_ms) {}

  Execution& execution() const { return execution_; }
  Grid grid() const { return grid_; }
  size_t steps() const { return grid_.count; }
  // Whether selectors give only some labels. See EvaluateProjected.
  bool is_projecting() const { return !projection_.empty(); }

  // Returns an evaluator for some of the steps. It takes the steps before them to have been
  // evaluated, and does not count again the samples that they read.
  Evaluator ForSlice(IndexRange steps) const;
  // Returns the evaluator of a subquery's operand. It may have no steps.
  StatusOr<Evaluator> ForSubquery(const Expression& subquery) const;

  // Returns the evaluator for the argument of a function of histograms. Prometheus marks the resets
  // of selected histograms, and so can warn if they are summed with others, only where a function
  // reads counts and sums alone, and no function or subquery around the selector needs more.
  Evaluator ForHistogramFunction(bool reads_only_totals) const;

  // Requires a scalar or an instant vector.
  StatusOr<Vector> Evaluate(const Expression& expression) const;
  // Like Evaluate, for a caller that groups the series by `labels` and reads no other. Building
  // whole keys is much of a query's time and memory, so the keys may lack other labels, and thus
  // repeat.
  StatusOr<Vector> EvaluateProjected(const Expression& expression,
                                     std::vector<std::string> labels) const;
  // Returns a scalar as the one row of a table.
  StatusOr<Rows> EvaluateScalar(const Expression& expression) const;
  // Returns a scalar in the same way, and warns if it is not between 0 and 1.
  StatusOr<Rows> EvaluateQuantile(const Expression& quantile) const;
  // For a selector, this reads only raw samples, and no rollups.
  StatusOr<RangeVector> EvaluateRange(const Expression& expression) const;

  // Applies a function, which must take stale markers, to the lookback window of a selector.
  StatusOr<Vector> LookBack(const Expression& selector, WindowFunction function,
                            MixedFunction mixed) const;
  // Applies a function to the windows of a range vector. Metric names stay.
  StatusOr<Vector> OverTime(const Expression& range, WindowFunction function,
                            std::optional<Rows> parameter = std::nullopt,
                            MixedFunction mixed = over_mixed::FloatsOnly) const;

  // Gives the values that are present as samples at their steps.
  RangeVector::Read AsSamples(Fill fill) const;

  // Returns the grid after `@` and `offset` have moved it.
  Grid Shifted(const Timing& timing) const;
  // Returns the windows of a range vector, or the lookback windows of an instant selector. Those of
  // an anchored or smoothed selector have margins of the lookback.
  Windows WindowsOf(const Expression& expression) const;

 private:
  enum class MarksResets : uint8_t { kNo, kYes, kNever };

  int64_t Shifted(const Timing& timing, int64_t time) const;
  // Returns the time up to which earlier slices have read a selector or a subquery.
  int64_t CountedUntil(const Timing& timing) const;
  StatusOr<Vector> ApplyToStored(const Expression& selector, WindowQuery query,
                                 std::optional<Rows> parameter) const;
  StatusOr<std::vector<storage::SeriesLocator>> Select(const Expression& selector, TimeRange range,
                                                       std::vector<std::string>& keys) const;
  StatusOr<RangeVector> Subquery(const Expression& subquery) const;

  Execution& execution_;
  Grid grid_;
  int64_t lookback_ms_;
  storage::Projection projection_;
  MarksResets marks_resets_ = MarksResets::kNo;
  // The last step that an earlier slice has evaluated.
  std::optional<int64_t> evaluated_until_;
  // The quantiles that have been warned about. All slices share it, so that each gets one warning.
  std::shared_ptr<std::set<const Expression*>> warned_ =
      std::make_shared<std::set<const Expression*>>();
};

}  // namespace silverback::query::promql
