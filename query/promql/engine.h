// PromQL, as Prometheus 3 defines it for float samples.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "silverback/query/exec/execution.h"
#include "silverback/query/promql/syntax.h"

namespace silverback::query::promql {

inline constexpr int64_t kDefaultLookbackMs = 300'000;

struct Query {
  std::string expression;
  TimeRange range;                 // An instant query is at its end.
  std::optional<int64_t> step_ms;  // Only for a range query.
  int64_t lookback_ms = kDefaultLookbackMs;
  Resolution resolution = std::nullopt;
};

struct Series {
  std::string key;
  Samples samples;  // At least one.
};

struct Result {
  // That of the expression, or kRangeVector for a range query.
  Type type = Type::kInstantVector;
  // In the order of their labels, unless an instant query asked for another. A scalar is one series
  // without labels.
  std::vector<Series> series;
  std::string text;  // Of a string.
  Annotations annotations;
};

// InvalidArgument if the query is wrong whatever the data; FailedPrecondition if it is wrong for
// this data; ResourceExhausted or DeadlineExceeded past a limit.
StatusOr<Result> Execute(const Resources& resources, const Query& query,
                         Interrupt interrupt = NeverInterrupt);

}  // namespace silverback::query::promql
