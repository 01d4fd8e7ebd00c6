#pragma once

#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

StatusOr<Vector> Negate(const Evaluator& evaluator, const Expression& negation);
StatusOr<Vector> ApplyOperator(const Evaluator& evaluator, const Expression& binary);

}  // namespace silverback::query::promql
