#pragma once

#include <string_view>

#include "silverback/base/status.h"
#include "silverback/query/promql/syntax.h"

namespace silverback::query::promql {

// An error gives the line and column, and what was expected there.
StatusOr<Expression> Parse(std::string_view text);

}  // namespace silverback::query::promql
