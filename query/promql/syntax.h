// A parsed and type-checked PromQL expression.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/labels.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::query::promql {

enum class Type : uint8_t { kScalar, kString, kInstantVector, kRangeVector };

// The name includes its article, for use in messages.
constexpr std::string_view NameOf(Type type) {
  constexpr std::string_view kNames[] = {"a scalar", "a string", "an instant vector",
                                         "a range vector"};
  return kNames[static_cast<size_t>(type)];
}

enum class Operator : uint8_t {
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kModulo,
  kPower,
  kAtan2,
  kEqual,
  kNotEqual,
  kLess,
  kLessOrEqual,
  kGreater,
  kGreaterOrEqual,
  kAnd,
  kOr,
  kUnless,
};
constexpr bool IsSetOperator(Operator op) { return op >= Operator::kAnd; }
constexpr bool IsComparison(Operator op) { return op >= Operator::kEqual && !IsSetOperator(op); }

enum class ManySide : uint8_t { kNone, kLeft, kRight };

// This is Prometheus's default evaluation interval.
inline constexpr int64_t kDefaultSubqueryStepMs = 60'000;

// Which time a selector or a subquery looks at.
struct Timing {
  enum class Anchor : uint8_t { kStep, kTime, kStart, kEnd };

  Anchor anchor = Anchor::kStep;  // `@` sets any other anchor.
  int64_t anchor_ms = 0;
  std::optional<int64_t> offset_ms;
  int64_t range_ms = 0;  // Only for a range vector.
  int64_t step_ms = 0;   // Only for a subquery that gives one.
};

struct Function;

struct Expression {
  enum class Kind : uint8_t { kNumber, kString, kSelector, kSubquery, kNegation, kBinary, kCall };

  Kind kind = Kind::kNumber;
  Type type = Type::kScalar;
  std::vector<Expression> operands;
  size_t height = 1;

  double number = 0;
  std::string text;

  storage::Selector selector;
  Timing timing;

  // Aggregations are functions too.
  const Function* function = nullptr;
  // An aggregation's `by` or `without`, or an operator's `on` or `ignoring`.
  LabelFilter labels;

  Operator op = Operator::kAdd;
  bool returns_bool = false;
  ManySide many = ManySide::kNone;
  std::vector<std::string> copied_labels;  // The labels that group_left or group_right lists.
};

}  // namespace silverback::query::promql
