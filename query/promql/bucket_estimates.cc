#include "silverback/query/promql/bucket_estimates.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "silverback/query/windows/reducers.h"

namespace silverback::query::promql {
namespace {

// Calls `visit(position, count)` for the buckets that have observations, until it returns false.
template <typename Visit>
void ForEachFilledBucket(const FloatHistogram& histogram, bool from_below, const Visit& visit) {
  const size_t highest = histogram.layout->bucket_count();
  for (size_t n = 0; n <= highest; ++n) {
    const size_t position = NthLowestPosition(*histogram.layout, from_below ? n : highest - n);
    const double count = histogram.counts[position];
    const bool is_filled = position == HistogramView::kZero ? count > 0 : count != 0;
    if (is_filled && !visit(position, count)) return;
  }
}

// Observations of NaN are in no bucket.
double CountInBuckets(const FloatHistogram& histogram) {
  return std::accumulate(histogram.counts.begin() + HistogramView::kZero, histogram.counts.end(),
                         0.0);
}

// A bucket around zero ends at zero if only one side of the histogram has observations.
BucketBounds CutAtZero(const FloatHistogram& histogram, BucketBounds bounds) {
  if (bounds.lower > 0 || bounds.upper < 0) return bounds;
  const auto is_filled = [](double count) { return count != 0; };
  const bool has_negative = std::ranges::any_of(histogram.negative(), is_filled);
  const bool has_positive = std::ranges::any_of(histogram.positive(), is_filled);
  if (has_positive && !has_negative) bounds.lower = 0;
  if (has_negative && !has_positive) bounds.upper = 0;
  return bounds;
}

bool IsLinear(const FloatHistogram& histogram, BucketBounds bounds) {
  return histogram.layout->is_custom() || (bounds.lower <= 0 && bounds.upper >= 0);
}

// Returns the share of a bucket that is below a value inside it.
double ShareBelow(double value, BucketBounds bounds, bool is_linear) {
  const auto scaled = [&](double x) { return is_linear ? x : std::log2(std::abs(x)); };
  return (scaled(value) - scaled(bounds.lower)) / (scaled(bounds.upper) - scaled(bounds.lower));
}

// This is the inverse of ShareBelow.
double ValueAtShare(double share, BucketBounds bounds, bool is_linear) {
  if (is_linear) return bounds.lower + (bounds.upper - bounds.lower) * share;
  const double from = std::log2(std::abs(bounds.lower));
  const double to = std::log2(std::abs(bounds.upper));
  return std::copysign(std::exp2(from + (to - from) * share), bounds.lower);
}

double MiddleOf(BucketBounds bounds, bool is_linear) {
  if (is_linear) return (bounds.lower + bounds.upper) / 2;
  return std::copysign(std::sqrt(bounds.lower * bounds.upper), bounds.upper);
}

// Estimates how many observations are at most `value`. `total` is the number in all buckets.
double RankIn(const FloatHistogram& histogram, double value, double total) {
  double below = 0;
  double rank = total;
  ForEachFilledBucket(histogram, /*from_below=*/true, [&](size_t position, double count) {
    const BucketBounds bounds = CutAtZero(histogram, BoundsAt(*histogram.layout, position));
    if (bounds.lower >= value) {
      rank = below;
    } else if (bounds.upper > value) {
      const double share =
          std::isinf(bounds.lower) ? 1 : ShareBelow(value, bounds, IsLinear(histogram, bounds));
      rank = below + count * share;
    } else {
      below += count;
      return true;
    }
    return false;
  });
  return rank > total ? total : rank;
}

// What trimming leaves of a bucket.
struct Remainder {
  double share = 0;
  double middle = 0;  // It stands for the observations that are left.
};

// Nothing is known of where an unbounded bucket's observations lie. A first bucket with a positive
// bound is taken to begin at zero. Any other is kept whole if its open end is kept.
Remainder TrimUnbounded(BucketBounds bounds, double limit, bool keeps_below) {
  const auto [lower, upper] = bounds;
  const bool is_whole = keeps_below ? upper <= limit : lower >= limit;
  if (std::isinf(lower) && std::isinf(upper)) return {is_whole ? 1.0 : 0.0, 0};
  if (std::isinf(upper)) {
    if (is_whole) return {1, lower};
    return keeps_below ? Remainder() : Remainder{1, limit};
  }
  if (is_whole) return {1, upper > 0 ? upper / 2 : upper};
  if (upper <= 0) return keeps_below ? Remainder{1, limit} : Remainder();
  if (limit < 0) return {};
  return keeps_below ? Remainder{limit / upper, limit / 2}
                     : Remainder{1 - limit / upper, (limit + upper) / 2};
}

Remainder TrimBucket(BucketBounds bounds, bool is_linear, double limit, bool keeps_below) {
  const bool reaches_kept_side = keeps_below ? bounds.lower < limit : bounds.upper > limit;
  if (!reaches_kept_side) return {};
  if (std::isinf(bounds.lower) || std::isinf(bounds.upper))
    return TrimUnbounded(bounds, limit, keeps_below);
  if (keeps_below ? bounds.upper <= limit : bounds.lower >= limit)
    return {1, MiddleOf(bounds, is_linear)};
  const double below = ShareBelow(limit, bounds, is_linear);
  return keeps_below ? Remainder{below, MiddleOf({bounds.lower, limit}, is_linear)}
                     : Remainder{1 - below, MiddleOf({limit, bounds.upper}, is_linear)};
}

// As in Prometheus, a zero bucket without width is above a limit of zero, and a limit of NaN, which
// empties any other bucket, leaves an unknown share of this one.
Remainder TrimZeroBucket(BucketBounds bounds, double limit, bool keeps_below) {
  if (std::isnan(limit)) return {kNaN, kNaN};
  if (bounds.lower == limit && bounds.upper == limit) return {keeps_below ? 0.0 : 1.0, 0};
  return TrimBucket(bounds, /*is_linear=*/true, limit, keeps_below);
}

}  // namespace

double QuantileOf(const FloatHistogram& histogram, double quantile, Notices& notices) {
  if (const std::optional<double> outside = QuantileOutOfRange(quantile)) return *outside;
  const double total = histogram.count();
  if (total == 0) return kNaN;
  // Counting from the nearer end rounds less. Observations of NaN are at the top, in no bucket.
  const bool may_have_nans = std::isnan(histogram.sum);
  const bool from_below = may_have_nans || quantile < 0.5;
  const double rank = (from_below ? quantile : 1 - quantile) * total;
  size_t found = HistogramView::kZero;
  double passed = 0;
  ForEachFilledBucket(histogram, from_below, [&](size_t position, double count) {
    found = position;
    passed += count;
    return !(passed >= rank);
  });
  const double count = histogram.counts[found];
  BucketBounds bounds = count != 0 ? BoundsAt(*histogram.layout, found) : BucketBounds{0, 0};
  if (!histogram.layout->is_custom()) {
    bounds = CutAtZero(histogram, bounds);
  } else if (std::isinf(bounds.lower)) {
    if (bounds.upper <= 0) return bounds.upper;
    bounds.lower = 0;
  } else if (std::isinf(bounds.upper)) {
    return bounds.lower;
  }

  passed = std::min(passed, total);
  if (may_have_nans && CountInBuckets(histogram) < total) notices.Add(Notice::kNanObservations);
  if (passed < rank) return may_have_nans ? kNaN : bounds.upper;
  const double below = from_below ? rank - (passed - count) : passed - rank;
  return ValueAtShare(below / count, bounds, IsLinear(histogram, bounds));
}

double FractionOf(const FloatHistogram& histogram, double low, double high, Notices& notices) {
  const double total = histogram.count();
  if (total == 0 || std::isnan(low) || std::isnan(high)) return kNaN;
  if (low >= high) return 0;
  const double in_buckets = std::isnan(histogram.sum) ? CountInBuckets(histogram) : total;
  if (in_buckets < total) notices.Add(Notice::kNanObservations);
  return (RankIn(histogram, high, in_buckets) - RankIn(histogram, low, in_buckets)) / total;
}

double VarianceOf(const FloatHistogram& histogram) {
  const double mean = histogram.sum / histogram.count();
  Sum squares;
  ForEachFilledBucket(histogram, /*from_below=*/true, [&](size_t position, double count) {
    const BucketBounds bounds = BoundsAt(*histogram.layout, position);
    const double distance = MiddleOf(bounds, IsLinear(histogram, bounds)) - mean;
    squares.Add(count * distance * distance);
    return true;
  });
  return squares.value() / histogram.count();
}

void Trim(FloatHistogram& histogram, double limit, bool keeps_below) {
  const HistogramLayout& layout = *histogram.layout;
  const BucketBounds zero = CutAtZero(histogram, BoundsAt(layout, HistogramView::kZero));
  double total = 0;
  double sum = 0;
  bool is_trimmed = false;
  ForEachFilledBucket(histogram, /*from_below=*/true, [&](size_t position, double count) {
    const Remainder left =
        position == HistogramView::kZero
            ? TrimZeroBucket(zero, limit, keeps_below)
            : TrimBucket(WholeBoundsAt(layout, position), layout.is_custom(), limit, keeps_below);
    const double kept = left.share == 0 ? 0 : count * left.share;
    is_trimmed |= kept != count;
    histogram.counts[position] = kept;
    total += kept;
    sum += kept * left.middle;
    return true;
  });
  if (!is_trimmed) return;
  histogram.counts[HistogramView::kTotal] = total;
  histogram.sum = sum;
}

}  // namespace silverback::query::promql
