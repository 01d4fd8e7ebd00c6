#pragma once

#include "silverback/query/labels.h"
#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

// Returns a series for each group, which is 1 at the steps where any member is present, as a
// float or as a histogram.
StatusOr<Vector> Presence(const Evaluator& evaluator, Fill members, Groups groups);

}  // namespace silverback::query::promql
