// A parsed and type-checked PromQL expression.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/samples.h"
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
  kTrimUpper,  // `</` keeps the observations of a histogram that are below a number.
  kTrimLower,  // `>/` keeps those above it.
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
constexpr bool IsTrim(Operator op) {
  return op == Operator::kTrimUpper || op == Operator::kTrimLower;
}

enum class ManySide : uint8_t { kNone, kLeft, kRight };

// The times of a whole query, as the client gave them. An instant query has a step of 0.
struct QueryTimes {
  TimeRange range = {0, 0};
  int64_t step_ms = 0;
};

struct Literal {
  double value = 0;
  bool has_unit = false;  // It was written as a duration, and `value` is in seconds.
};

// A duration as it is written, such as `5m` or `max_of(4 * step(), 1m)`.
struct Duration {
  enum class Kind : uint8_t { kLiteral, kStep, kRange, kMin, kMax, kParentheses, kSign, kBinary };

  // Whether it is one number, apart from signs and parentheses.
  bool IsLiteral() const {
    return kind == Kind::kLiteral || (operands.size() == 1 && operands[0].IsLiteral());
  }

  Kind kind = Kind::kLiteral;
  Operator op = Operator::kAdd;
  Literal literal = {};
  std::vector<Duration> operands = {};
};

// How a selector finds its values at the edges of a window, or at a step.
enum class Edges : uint8_t {
  kPlain,
  kAnchored,  // It takes the last sample at or before each edge.
  kSmoothed,  // It interpolates between the samples around each edge.
};
constexpr std::string_view NameOf(Edges edges) {
  constexpr std::string_view kNames[] = {"", "anchored", "smoothed"};
  return kNames[static_cast<size_t>(edges)];
}

// This is Prometheus's default evaluation interval.
inline constexpr int64_t kDefaultSubqueryStepMs = 60'000;

// Which time a selector or a subquery looks at.
struct Timing {
  // Only ParseAsWritten gives the last two.
  enum class Anchor : uint8_t { kStep, kTime, kStart, kEnd };

  bool operator==(const Timing&) const = default;

  Anchor anchor = Anchor::kStep;  // `@` sets any other anchor.
  int64_t anchor_ms = 0;
  std::optional<int64_t> offset_ms = std::nullopt;
  int64_t range_ms = 0;  // Only for a range vector.
  int64_t step_ms = 0;   // Only for a subquery that gives one.
  Edges edges = Edges::kPlain;

  // Only ParseAsWritten sets these.
  std::shared_ptr<const Duration> written_offset = nullptr, written_range = nullptr,
                                  written_step = nullptr;
};

struct Function;

struct Expression {
  enum class Kind : uint8_t {
    kNumber,
    kString,
    kSelector,
    kSubquery,
    kNegation,
    kBinary,
    kCall,
    // Only ParseAsWritten gives these.
    kParentheses,
    kPlus,
  };

  Kind kind = Kind::kNumber;
  Type type = Type::kScalar;
  std::vector<Expression> operands;
  size_t height = 1;

  double number = 0;
  bool has_unit = false;  // The number was written as a duration.
  std::string text;       // A string, or the metric name before a selector's braces.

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
  // The value that stands in for a side that has no match. `fill` sets both.
  std::optional<double> fill_left, fill_right;
};

}  // namespace silverback::query::promql
