#pragma once

#include <cstdint>
#include <functional>

#include "silverback/query/promql/syntax.h"
#include "silverback/query/promql/vector.h"

namespace silverback::query::promql {

// The samples that the windows of a range vector are cut from. `read` is called like a Fill, and
// gives no stale markers.
struct RangeVector {
  using Read = std::function<StatusOr<SeriesView>(size_t series, Worker& worker)>;

  std::vector<std::string> keys;
  Windows windows;
  Read read;
};

// Evaluates expressions at the steps of one grid. Results must not outlive the execution.
class Evaluator {
 public:
  // `query` is the grid of the whole query, which `@ start()` and `@ end()` refer to.
  Evaluator(Execution& execution, Grid query, int64_t lookback_ms)
      : execution_(execution), query_(query), grid_(query), lookback_ms_(lookback_ms) {}

  Execution& execution() const { return execution_; }
  Grid grid() const { return grid_; }
  size_t steps() const { return grid_.count; }

  // Requires a scalar or an instant vector.
  StatusOr<Vector> Evaluate(const Expression& expression) const;
  // Returns a scalar as the one row of a table.
  StatusOr<Rows> EvaluateScalar(const Expression& expression) const;
  // For a selector, this reads only raw samples, and no rollups.
  StatusOr<RangeVector> EvaluateRange(const Expression& expression) const;

  // Applies `function`, which must take stale markers, to the lookback window of a selector.
  StatusOr<Vector> LookBack(const Expression& selector, WindowFunction function) const;
  // Applies `function` to the windows of a range vector. Metric names stay.
  StatusOr<Vector> OverTime(const Expression& range, WindowFunction function,
                            std::optional<Rows> parameter = std::nullopt) const;

  // Gives the values that are present as samples at their steps.
  RangeVector::Read AsSamples(Fill fill) const;

  // Returns the grid after `@` and `offset` have moved it.
  Grid Shifted(const Timing& timing) const;

 private:
  StatusOr<Vector> ApplyToStored(const Expression& selector, const WindowQuery& query,
                                 std::optional<Rows> parameter) const;
  StatusOr<std::vector<storage::SeriesLocator>> Select(const Expression& selector, TimeRange range,
                                                       std::vector<std::string>& keys) const;
  StatusOr<RangeVector> Subquery(const Expression& subquery) const;

  Execution& execution_;
  Grid query_;
  Grid grid_;
  int64_t lookback_ms_;
};

}  // namespace silverback::query::promql
