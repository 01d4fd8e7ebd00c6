// Arithmetic and comparisons between two vectors, whose series are matched by their labels.
#pragma once

#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

// If `are_distinct`, the results are known to be different series, even where their keys are equal.
StatusOr<Vector> Join(const Evaluator& evaluator, const Expression& binary, Vector left,
                      Vector right, bool are_distinct = false);

// These two are Evaluator::EvaluateProjected for a many-to-one match `on` some labels of two
// metrics.
bool CanProjectJoin(const Expression& expression);
StatusOr<Vector> ProjectedJoin(const Evaluator& evaluator, const Expression& binary,
                               std::vector<std::string> labels);

}  // namespace silverback::query::promql
