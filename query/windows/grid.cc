#include "silverback/query/windows/grid.h"

#include <algorithm>

namespace silverback::query {
namespace {

// Returns the first position from `at` on whose time is after `time`. Neighbouring windows move
// about equally far, so `stride`, the last move, is nearly always right or one off.
[[gnu::always_inline]] inline size_t FirstAfter(std::span<const int64_t> times, int64_t time,
                                                size_t at, size_t& stride) {
  size_t found = std::min(at + stride, times.size());
  while (found < times.size() && times[found] <= time) ++found;
  while (found > at && times[found - 1] > time) --found;
  stride = found - at;
  return found;
}

}  // namespace

Status CheckQueryRange(TimeRange range) {
  for (const int64_t time : {range.last, range.first}) {
    if (time < -kMaxQueryTimeMs || time > kMaxQueryTimeMs) {
      return Invalid("the time {} ms is over {} ms from 1970", time, kMaxQueryTimeMs);
    }
  }
  return range.first <= range.last ? OkStatus()
                                   : Invalid("the range is reversed: its start is after its end");
}

Status CheckSteps(TimeRange range, int64_t step) {
  // This is Prometheus's limit, which its clients expect.
  constexpr int64_t kMaxSteps = 11'000;
  if (step <= 0 || step > kLongestDuration) {
    return Invalid("the step must be from 1ms to 292y, not {} ms", step);
  }
  const int64_t steps = (range.last - range.first) / step;
  if (steps <= kMaxSteps) return OkStatus();
  return Invalid("the range has {} steps, and the limit is {}; take a longer step", steps,
                 kMaxSteps);
}

int64_t RoundStep(int64_t ms) {
  for (const int64_t seconds :
       {1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10'800, 21'600, 43'200}) {
    if (ms <= seconds * 1000) return seconds * 1000;
  }
  constexpr int64_t kDay = 86'400'000;
  return BucketNumber(std::min(ms, kLongestDuration), kDay) * kDay;
}

Grid Grid::Within(TimeRange range, int64_t step) {
  const int64_t start = BucketNumber(range.first, step) * step;
  return {start, step,
          start > range.last ? 0 : static_cast<size_t>((range.last - start) / step) + 1};
}

void LocateWindows(std::span<const int64_t> times, const Windows& windows,
                   std::vector<IndexRange>& bounds) {
  bounds.resize(windows.ends.count);
  // A window that is some steps wide begins where an earlier one ends.
  const int64_t step = windows.ends.step;
  const size_t lag =
      step > 0 && windows.width > 0 && windows.width % step == 0 ? windows.width / step : SIZE_MAX;
  IndexRange at;
  IndexRange strides;
  int64_t end = windows.ends.start;
  for (size_t i = 0; i < bounds.size(); ++i, end += step) {
    at.begin = i >= lag ? bounds[i - lag].end
                        : FirstAfter(times, end - windows.width, at.begin, strides.begin);
    at.end = FirstAfter(times, end, at.end, strides.end);
    bounds[i] = at;
  }
}

}  // namespace silverback::query
