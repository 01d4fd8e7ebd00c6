// The running aggregates of some groups of series, at every step.
#pragma once

#include <algorithm>

#include "silverback/query/exec/budget.h"
#include "silverback/query/windows/row_kernels.h"
#include "silverback/storage/rollup/accumulators.h"

namespace silverback::query::promql {

// Copies share their states.
template <typename State>
class GroupAccumulators {
 public:
  Status Start(Budget& budget, size_t groups, size_t steps) {
    SB_ASSIGN_OR_RETURN(cells_, Table<Cell>::Make(budget, groups, steps));
    return OkStatus();
  }

  void Add(size_t group, ConstRow row) const {
    const std::span<Cell> cells = cells_[group];
    for (size_t step = 0; step < row.size(); ++step) {
      if (IsAbsent(row[step])) continue;
      cells[step].state.Add(row[step]);
      cells[step].present = true;
    }
  }

  // Merges the group's states in all of `parts`.
  static void Finish(std::span<const GroupAccumulators> parts, size_t group, Row out) {
    const std::span<Cell> total = parts[0].cells_[group];
    for (const GroupAccumulators& part : parts.subspan(1)) {
      for (size_t step = 0; const Cell& cell : part.cells_[group]) {
        if (cell.present) total[step].state.Add(cell.state);
        total[step++].present |= cell.present;
      }
    }
    for (size_t step = 0; step < out.size(); ++step)
      out[step] = total[step].present ? total[step].state.value() : kAbsent;
  }

 private:
  struct Cell {
    State state;
    bool present = false;
  };

  Table<Cell> cells_;
};

// Most aggregations are sums, so their accumulators are laid out for SIMD.
template <>
class GroupAccumulators<Sum> {
 public:
  Status Start(Budget& budget, size_t groups, size_t steps) {
    SB_ASSIGN_OR_RETURN(rows_, Table<double>::Make(budget, 3 * groups, steps));
    for (size_t row = 0; row < 3 * groups; ++row) std::ranges::fill(rows_[row], 0);
    return OkStatus();
  }

  void Add(size_t group, ConstRow row) const {
    AddToSums(row, totals(group), errors(group), counts(group));
  }

  static void Finish(std::span<const GroupAccumulators> parts, size_t group, Row out) {
    const Row totals = parts[0].totals(group);
    const Row errors = parts[0].errors(group);
    const Row counts = parts[0].counts(group);
    for (const GroupAccumulators& part : parts.subspan(1)) {
      AddToSums(part.totals(group), totals, errors, /*counts=*/out);
      std::ranges::transform(errors, part.errors(group), errors.begin(), std::plus());
      std::ranges::transform(counts, part.counts(group), counts.begin(), std::plus());
    }
    for (size_t step = 0; step < out.size(); ++step)
      out[step] = counts[step] > 0 ? Sum::ValueOf(totals[step], errors[step]) : kAbsent;
  }

 private:
  Row totals(size_t group) const { return rows_[3 * group]; }
  Row errors(size_t group) const { return rows_[3 * group + 1]; }
  Row counts(size_t group) const { return rows_[3 * group + 2]; }

  Table<double> rows_;
};

}  // namespace silverback::query::promql
