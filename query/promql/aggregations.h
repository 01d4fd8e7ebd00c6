#pragma once

#include "silverback/query/labels.h"
#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

// For each group: 1 at the steps where a member is present.
StatusOr<Vector> Presence(const Evaluator& evaluator, Fill members, Groups groups);

}  // namespace silverback::query::promql
