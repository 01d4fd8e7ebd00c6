#pragma once

#include <string_view>

#include "silverback/base/status.h"
#include "silverback/query/promql/syntax.h"

namespace silverback::query::promql {

// Parses an expression for evaluation. Its durations, and the calls of start(), end(), step() and
// range(), get their values from `times`. An error gives the line and column, and what was expected
// there.
StatusOr<Expression> Parse(std::string_view text, const QueryTimes& times = {});

// Parses an expression for printing. The result keeps parentheses and plus signs, and cannot be
// evaluated.
StatusOr<Expression> ParseAsWritten(std::string_view text);

}  // namespace silverback::query::promql
