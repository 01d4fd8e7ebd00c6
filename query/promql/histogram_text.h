#pragma once

#include <string>

#include "silverback/base/float_histogram.h"

namespace silverback::query::promql {

// Returns a histogram as count_values puts it in a label: {count:3, sum:4, (0.5,1]:1, (1,2]:2}.
std::string FormatHistogram(const FloatHistogram& histogram);

}  // namespace silverback::query::promql
