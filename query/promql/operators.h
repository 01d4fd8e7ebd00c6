#pragma once

#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

StatusOr<Vector> Negate(const Evaluator& evaluator, const Expression& negation);
StatusOr<Vector> ApplyOperator(const Evaluator& evaluator, const Expression& binary);

// These two are Evaluator::EvaluateProjected for a many-to-one match `on` some labels of two
// metrics.
bool CanProjectJoin(const Expression& expression);
StatusOr<Vector> ProjectedJoin(const Evaluator& evaluator, const Expression& binary,
                               std::vector<std::string> labels);

}  // namespace silverback::query::promql
