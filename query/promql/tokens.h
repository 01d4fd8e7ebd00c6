// PromQL's keywords and operators.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "silverback/query/promql/syntax.h"
#include "silverback/query/text_scanner.h"

namespace silverback::query::promql {

// Parsing and evaluation recurse. Each operator of a chain such as `a or b or c` is a level.
inline constexpr size_t kMaxDepth = 512;
Status TooDeep(TextScanner& scanner);

struct Spelling {
  std::string_view text;
  Operator op;
  int precedence;
};
inline constexpr int kSumPrecedence = 4;
inline constexpr int kPowerPrecedence = 6;
// If one operator is a prefix of another, the longer comes first.
inline constexpr Spelling kOperators[] = {
    {"or", Operator::kOr, 1},
    {"and", Operator::kAnd, 2},
    {"unless", Operator::kUnless, 2},
    {"==", Operator::kEqual, 3},
    {"!=", Operator::kNotEqual, 3},
    {"<=", Operator::kLessOrEqual, 3},
    {"</", Operator::kTrimUpper, 3},
    {"<", Operator::kLess, 3},
    {">=", Operator::kGreaterOrEqual, 3},
    {">/", Operator::kTrimLower, 3},
    {">", Operator::kGreater, 3},
    {"+", Operator::kAdd, kSumPrecedence},
    {"-", Operator::kSubtract, kSumPrecedence},
    {"*", Operator::kMultiply, 5},
    {"/", Operator::kDivide, 5},
    {"%", Operator::kModulo, 5},
    {"atan2", Operator::kAtan2, 5},
    {"^", Operator::kPower, kPowerPrecedence},
};

// Returns the operator as it is written.
std::string_view NameOf(Operator op);

// Takes the next operator if it binds at least as tightly as `weakest`, or else returns null.
const Spelling* TakeOperator(TextScanner& scanner, int weakest);
// Returns the weakest operator that the right operand may hold. Only `^` binds to the right.
constexpr int WeakestOnTheRight(const Spelling& spelling) {
  return spelling.precedence + (spelling.precedence == kPowerPrecedence ? 0 : 1);
}

bool IsMetricNameChar(char c);
std::string Lowered(std::string_view word);

// A keyword's case does not matter. `word` must be in lower case.
bool AcceptWord(TextScanner& scanner, std::string_view word);
bool AtWord(TextScanner& scanner, std::string_view word);
// Takes a keyword and the '(' after it. Without a parenthesis, the word may name a metric.
bool AcceptCall(TextScanner& scanner, std::string_view word);

Status Require(TextScanner& scanner, std::string_view token);

}  // namespace silverback::query::promql
