// Functions of the samples in a window, for all the windows of one series at once. Each gives
// kAbsent for a window with too few samples, and only Quantile and MedianDeviation take longer for
// a wider window.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "silverback/query/exec/budget.h"
#include "silverback/query/windows/grid.h"
#include "silverback/storage/read/series_view.h"

namespace silverback::query {

using storage::SeriesView;

// Results that depend only on a series' times, and so are reused for the next with the same times.
struct WindowCache {
  size_t min_samples = 0;  // No window has fewer.
  // Each window's extrapolation factor, divided by `divisor`. The factors are not valid while that
  // is 0, and do not apply to a counter that is near zero.
  std::vector<double> factors;
  double divisor = 0;
};

struct WindowInput {
  const SeriesView& view;  // It has no stale markers, unless the function accepts them.
  const Windows& windows;
  std::span<const IndexRange> bounds;  // The samples of each window.
  ConstRow parameter;                  // One for each window, if the function takes any.
  UsageCounter& usage;
  WindowCache* cache = nullptr;
  // A fit measures time from here, so its rounding is the same if empty windows are left out.
  int64_t origin = windows.ends.start;
};

using WindowFunction = Status (*)(const WindowInput& input, Row out);

namespace over_time {

// These two take stale markers, and give kAbsent where one is the last sample.
Status Last(const WindowInput& input, Row out);
Status LastTime(const WindowInput& input, Row out);

Status First(const WindowInput& input, Row out);
Status FirstTime(const WindowInput& input, Row out);
Status Present(const WindowInput& input, Row out);
Status Count(const WindowInput& input, Row out);
Status Min(const WindowInput& input, Row out);
Status Max(const WindowInput& input, Row out);
// These two give the time of the last sample that has the extreme value.
Status MinTime(const WindowInput& input, Row out);
Status MaxTime(const WindowInput& input, Row out);
Status Total(const WindowInput& input, Row out);
Status Average(const WindowInput& input, Row out);
Status StandardVariance(const WindowInput& input, Row out);
Status StandardDeviation(const WindowInput& input, Row out);
Status Quantile(const WindowInput& input, Row out);
// Gives the median distance from the median, or NaN if any sample is NaN.
Status MedianDeviation(const WindowInput& input, Row out);
Status Changes(const WindowInput& input, Row out);
Status Resets(const WindowInput& input, Row out);

// These three extrapolate to the edges of the window, as in PromQL.
Status Delta(const WindowInput& input, Row out);
Status Increase(const WindowInput& input, Row out);
Status Rate(const WindowInput& input, Row out);
// Gives a counter's rise per second since the last sample before the window, or else its first.
Status BucketRate(const WindowInput& input, Row out);

// These two use only the last two samples.
Status InstantDelta(const WindowInput& input, Row out);
Status InstantRate(const WindowInput& input, Row out);

// These fit a least-squares line. Slope gives its slope per second, and Predict its value at the
// parameter's number of seconds after the window's end.
Status Slope(const WindowInput& input, Row out);
Status Predict(const WindowInput& input, Row out);

}  // namespace over_time

enum class ChangeKind : uint8_t { kDelta, kIncrease, kRate };

// What PromQL's delta, increase and rate need to know of a window with two samples or more.
struct WindowEnds {
  Sample first;
  int64_t last_time;
  double count;
  double change;  // The last value minus the first, corrected for a counter's resets.
};

// Returns whether extrapolating back could take a counter below zero. That cannot happen once its
// first value is twice its change.
inline bool IsNearZero(double first, double change) { return first < 2 * change && first >= 0; }

// Returns what to multiply the change by, to reach the edges of the window (end - width, end].
// A series that ends or starts well inside the window is taken to last half an interval more, and
// a counter is never taken to have been below zero.
[[gnu::always_inline]] inline double ExtrapolationFactor(const WindowEnds& ends, bool is_counter,
                                                         int64_t end, int64_t width) {
  const bool is_near_zero = is_counter && IsNearZero(ends.first.value, ends.change);
  // Usually both edges are well within 1.1 intervals of a sample, so the whole window counts.
  const auto sampled_ms = static_cast<double>(ends.last_time - ends.first.time);
  const auto gap_ms =
      static_cast<double>(std::max(ends.first.time - (end - width), end - ends.last_time));
  if (!is_near_zero && gap_ms * (ends.count - 1) < sampled_ms * 1.09) [[likely]] {
    return static_cast<double>(width) / sampled_ms;
  }

  const double sampled = sampled_ms / 1000;
  const double interval = sampled / (ends.count - 1);
  const auto reach = [&](int64_t gap_ms) {
    const double gap = Seconds(gap_ms);
    return gap < interval * 1.1 ? gap : interval / 2;
  };
  double before = reach(ends.first.time - (end - width));
  if (is_near_zero) before = std::min(before, sampled * (ends.first.value / ends.change));
  return (sampled + before + reach(end - ends.last_time)) / sampled;
}

}  // namespace silverback::query
