// info() copies labels to a vector's series from the info series that have their job and instance.
#pragma once

#include <string_view>

#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

inline constexpr std::string_view kInfoFunction = "info";

// Makes the second argument of a parsed call, which may have none, the whole selector of the info
// series: with their metric names, and with the `@` and `offset` of the first argument.
Status CompleteInfoSelector(Expression& call);

// Requires a call that has been completed.
StatusOr<Vector> Info(const Evaluator& evaluator, const Expression& call);

}  // namespace silverback::query::promql
