// PromQL, as Prometheus 3 defines it.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/query/exec/execution.h"
#include "silverback/query/promql/syntax.h"

namespace silverback::query::promql {

inline constexpr int64_t kDefaultLookbackMs = 300'000;

struct Query {
  std::string expression;
  TimeRange range;                 // An instant query is at its end.
  std::optional<int64_t> step_ms;  // It is set only for a range query.
  int64_t lookback_ms = kDefaultLookbackMs;
  Resolution resolution = std::nullopt;
};

// It has at least one sample, of either kind.
struct Series {
  MixedSpan span() const {
    return {samples.span(), histograms == nullptr ? HistogramSpan() : histograms->span()};
  }

  std::string key;
  Samples samples;
  // It is null if there are none. Those that were computed may have negative counts.
  std::shared_ptr<HistogramSamples> histograms = nullptr;
};

struct Result {
  // This is the expression's type, or kRangeVector for a range query.
  Type type = Type::kInstantVector;
  // They are sorted by their labels, unless an instant query sorts them otherwise. A scalar is one
  // series without labels.
  std::vector<Series> series;
  std::string text;  // The value of a string expression.
  Annotations annotations;
};

// Returns InvalidArgument if the query is wrong whatever the data, FailedPrecondition if it is
// wrong for this data, and ResourceExhausted or DeadlineExceeded if it exceeds a limit.
StatusOr<Result> Execute(const Resources& resources, const Query& query,
                         Interrupt interrupt = NeverInterrupt);

}  // namespace silverback::query::promql
