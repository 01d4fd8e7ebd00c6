#pragma once

#include <span>
#include <vector>

#include "silverback/query/exec/worker.h"
#include "silverback/query/windows/histogram_aggregate.h"

namespace silverback::query::promql {

// The running sums or means of the histograms of some groups of series, at every step. It allocates
// nothing for a group that has none.
class HistogramAccumulators {
 public:
  HistogramAccumulators(Budget& budget, HistogramAggregate::Kind kind)
      : kind_(kind), reservation_(budget) {}

  // This empties `row`.
  Status Add(size_t group, size_t steps, HistogramRow& row, UsageCounter& usage);

  // Merges the group's states in all of `parts` into `histograms`. `floats` is the aggregate of the
  // group's floats, and a step that has both kinds loses both.
  static Status Finish(std::span<HistogramAccumulators> parts, size_t group, Worker& worker,
                       Row floats, HistogramRow& histograms);

 private:
  bool Has(size_t group) const { return group < groups_.size() && !groups_[group].empty(); }

  HistogramAggregate::Kind kind_;
  MemoryReservation reservation_;
  std::vector<std::vector<HistogramAggregate>> groups_;
  HistogramAdder adder_;
};

}  // namespace silverback::query::promql
