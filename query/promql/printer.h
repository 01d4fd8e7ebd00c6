// Prints expressions in the style of Prometheus's formatter.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "silverback/base/status.h"
#include "silverback/query/promql/syntax.h"

namespace silverback::query::promql {

// Indentation, or a tree in JSON, can be far longer than its query.
inline constexpr size_t kMaxPrintedBytes = size_t{16} << 20;
Status CheckPrintedLength(size_t bytes);

// Prints a result of ParseAsWritten. An expression that is longer than `line_bytes` gets a line for
// each operand. The text parses to an expression of the same meaning.
StatusOr<std::string> Print(const Expression& expression, size_t line_bytes = 100);

std::string QuotedString(std::string_view text);
// Quotes a label name only if it must be.
std::string LabelNameText(std::string_view name);

// Returns the number that an expression is, with any signs applied to it. Prometheus takes `-1` as
// one literal.
std::optional<Literal> SignedLiteral(const Expression& expression);

// Returns the name of the function that a duration calls, or its operator.
std::string_view OperationOf(const Duration& duration);

std::string_view NameOf(storage::MatchOp op);

}  // namespace silverback::query::promql
