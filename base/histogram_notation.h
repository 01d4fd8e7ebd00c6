// Histograms in the notation of Prometheus's test files, such as
// {{schema:1 sum:5 count:4 buckets:[1 3] offset:-1}}.
#pragma once

#include <optional>
#include <string_view>

#include "silverback/base/float_histogram.h"
#include "silverback/base/status.h"

namespace silverback {

// A key that is left out is 0. The counts are not checked, as a query may give any.
StatusOr<FloatHistogram> ParseHistogramNotation(std::string_view text);

// Removes a number from the start of `text`. It may have a sign, or be Inf or NaN.
std::optional<double> TakeLeadingNumber(std::string_view& text);

}  // namespace silverback
