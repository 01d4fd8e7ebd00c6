// Series in the notation of Prometheus's test files, such as `up{job="a"}` with the values
// `1+2x3 _ stale {{sum:1}}`.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "silverback/base/float_histogram.h"
#include "silverback/base/status.h"

namespace silverback::query {

using SampleValue = std::variant<double, FloatHistogram>;

struct PlacedValue {
  int64_t position = 0;  // It counts the gaps too.
  SampleValue value;
};

// The empty text is the series without labels.
StatusOr<std::string> ParseSeriesKey(std::string_view text);

// `A+BxN`, `A-BxN` and `AxN` are N + 1 values, `_xN` is N gaps, and `#` starts a comment. There may
// be at most `max_values`.
StatusOr<std::vector<PlacedValue>> ParseSeriesValues(std::string_view text, size_t max_values);

}  // namespace silverback::query
