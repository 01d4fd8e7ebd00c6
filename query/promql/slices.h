// Evaluates a long range a slice of its steps at a time.
//
// A vector has a key for each series in its range, and a row as long as the range. Where series
// come and go, nearly all of that is absent at any one step. A slice selects only the series of its
// own time, and frees their keys and rows before the next begins.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "silverback/query/promql/engine.h"
#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

// Returns how many steps a slice should have. That is all of them, unless the expression selects
// many series and they come and go. It depends only on the data and the query's memory limit.
StatusOr<size_t> ChooseSliceSteps(const Evaluator& evaluator, const Expression& expression);

// Returns the series of a scalar or an instant vector, sorted by their labels. If a slice is
// refused memory, it is evaluated again in shorter ones.
StatusOr<std::vector<Series>> EvaluateInSlices(const Evaluator& evaluator,
                                               const Expression& expression, size_t slice_steps);

// Evaluates the operand of a subquery at the steps of `inner`, in slices where that helps. Its
// points after `counted_until` count against the limit on samples.
StatusOr<RangeVector> EvaluateSubquery(const Evaluator& inner, const Expression& operand,
                                       const Windows& windows, int64_t counted_until);

}  // namespace silverback::query::promql
