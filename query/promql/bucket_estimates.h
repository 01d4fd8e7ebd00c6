// What PromQL estimates from the buckets of a native histogram. It takes observations to be spread
// evenly over a custom bucket and the zero bucket, and evenly on a logarithmic scale over others.
#pragma once

#include "silverback/base/float_histogram.h"
#include "silverback/query/exec/notices.h"

namespace silverback::query::promql {

double QuantileOf(const FloatHistogram& histogram, double quantile, Notices& notices);
// Returns the share of the observations that lie between two values.
double FractionOf(const FloatHistogram& histogram, double low, double high, Notices& notices);
double VarianceOf(const FloatHistogram& histogram);

// Keeps the observations that are below `limit`, or else those above it. If that removes any, the
// sum is estimated from the buckets that are left.
void Trim(FloatHistogram& histogram, double limit, bool keeps_below);

}  // namespace silverback::query::promql
