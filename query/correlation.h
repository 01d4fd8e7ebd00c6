// Correlation search finds the series that moved when a target series did.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "silverback/query/exec/execution.h"
#include "silverback/query/pearson.h"
#include "silverback/query/promql/engine.h"

namespace silverback::query {

// Says whether a series is taken for a counter or for a gauge.
enum class Measure : uint8_t {
  // All counters rise, so their values all correlate. This takes kRate for a name with a counter's
  // suffix, such as _total, and kMean for any other. A metric that the target has in a window gets
  // the target's own function.
  kByName,
  kMean,
  kRate,
};

inline constexpr size_t kMaxMatches = 1000;

struct CorrelationSearch {
  // A selector, or any other PromQL expression, that gives one series in the range.
  std::string target;
  storage::Selector candidates;
  TimeRange range;
  // The default is about a 120th of the range, and no less than the target's sample interval.
  std::optional<int64_t> step_ms;
  Measure measure = Measure::kByName;
  size_t limit = 10;
  // If the target has no window, gaps up to this long are bridged.
  int64_t lookback_ms = promql::kDefaultLookbackMs;
};

struct Match {
  std::string key;
  Correlation correlation;
  bool is_rate = false;
  // The PromQL that gives the line that was scored, and no other.
  std::string expression;
};

struct Matches {
  std::string target_key;
  std::string target_expression;  // As Match::expression.
  int64_t step_ms = 0;
  uint64_t candidate_count = 0;
  // The strongest correlation comes first, whatever its sign. Each match has values in at least
  // half of the target's buckets.
  std::vector<Match> best;
  Annotations annotations;
};

StatusOr<Matches> Correlate(const Resources& resources, const CorrelationSearch& search,
                            Interrupt interrupt = NeverInterrupt);

}  // namespace silverback::query
