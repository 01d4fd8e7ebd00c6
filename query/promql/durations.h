// Arithmetic in the durations of ranges, subqueries and offsets.
#pragma once

#include <cstdint>
#include <optional>

#include "silverback/query/promql/syntax.h"
#include "silverback/query/text_scanner.h"

namespace silverback::query::promql {

// Takes the duration of a range or of a subquery's step.
StatusOr<Duration> TakeDuration(TextScanner& scanner);
// Takes an offset. It has operators only if it starts with '(', so `a offset 1m + 2` adds 2 to `a`.
StatusOr<Duration> TakeOffset(TextScanner& scanner);

// Returns milliseconds within ±kLongestDuration. Without `times`, it returns nothing for a duration
// that depends on them.
StatusOr<std::optional<int64_t>> Milliseconds(const Duration& duration,
                                              const std::optional<QueryTimes>& times);

// The lesser and the greater of two numbers, as Prometheus has them: NaN beats every number but the
// infinity on that side.
double MinOf(double a, double b);
double MaxOf(double a, double b);

}  // namespace silverback::query::promql
