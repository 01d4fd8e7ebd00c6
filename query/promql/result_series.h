// Turns what an expression evaluates to into the series of a result.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/promql/engine.h"
#include "silverback/query/promql/evaluator.h"

namespace silverback::query::promql {

// These cover a part of the result, and its text or message in the reply.
inline constexpr uint64_t kResultSampleBytes = 4 * sizeof(Sample);
constexpr uint64_t ResultKeyBytes(std::string_view key) { return 2 * key.size(); }
uint64_t ResultBytes(const MixedView& samples);

// Appends histograms to those of a series.
void AddHistograms(Series& series, HistogramSpan histograms);

// Reads the series that have these keys, and reserves memory for them. It keeps their order, and
// leaves out those without samples.
StatusOr<std::vector<Series>> Collect(Execution& execution, std::vector<std::string> keys,
                                      const RangeVector::Read& read);

void SortByLabels(std::vector<Series>& series);

}  // namespace silverback::query::promql
