// The steps at which a query is evaluated, and the windows that end at them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/base/duration.h"
#include "silverback/base/samples.h"
#include "silverback/base/status.h"

namespace silverback::query {

// Queries keep within this, so that no sum of a time and a few thousand durations overflows.
inline constexpr int64_t kMaxQueryTimeMs = int64_t{1} << 60;

// These validate a client's parameters. CheckSteps requires a range that passed CheckQueryRange.
Status CheckQueryRange(TimeRange range);
Status CheckSteps(TimeRange range, int64_t step);

// Returns the first of 1s, 2s, 5s, 10s, 15s, 30s, 1m and so on that is at least `ms`.
int64_t RoundStep(int64_t ms);

constexpr TimeRange HourUpTo(int64_t end) { return {Advance(end, -uint64_t{3'600'000}), end}; }

struct Grid {
  int64_t start = 0;
  int64_t step = 0;  // If it is 0, all steps are at one time.
  size_t count = 1;

  // Returns the multiples of `step` that lie in `range`. Requires a positive step.
  static Grid Within(TimeRange range, int64_t step);

  int64_t TimeAt(size_t index) const { return start + static_cast<int64_t>(index) * step; }
  int64_t end() const { return TimeAt(count - 1); }
  Grid Slice(IndexRange steps) const {
    return {TimeAt(steps.begin), step, steps.end - steps.begin};
  }
  // Returns how many of the steps are at or before `time`.
  size_t CountUpTo(int64_t time) const {
    if (time < start) return 0;
    return time >= end() ? count : static_cast<size_t>((time - start) / step) + 1;
  }
  bool operator==(const Grid&) const = default;
};

// A series' value at each step of a grid. Where it has none, the row holds the stale marker, a NaN
// that no arithmetic yields.
using Row = std::span<double>;
using ConstRow = std::span<const double>;
inline constexpr double kAbsent = FromBits(kStaleMarkerBits);
constexpr bool IsAbsent(double value) { return IsStaleMarker(value); }

// There is one window for each step t of `ends`, and it covers (t - width, t].
struct Windows {
  // The parts at both ends of each window that only supply the samples around its edges.
  struct Margins {
    int64_t before = 0;
    int64_t after = 0;

    bool operator==(const Margins&) const = default;
  };

  Grid ends;
  int64_t width = 0;
  Margins margins = {0, 0};

  Windows WithMargins(Margins added) const {
    return {{ends.start + added.after, ends.step, ends.count},
            width + added.before + added.after,
            added};
  }
  Windows WithoutMargins() const {
    return {{ends.start - margins.after, ends.step, ends.count},
            width - margins.before - margins.after};
  }
  TimeRange span() const { return {ends.start - width + 1, ends.end()}; }
  // Returns the steps whose windows overlap `times`.
  IndexRange StepsOverlapping(TimeRange times) const {
    return {ends.CountUpTo(times.first - 1), ends.CountUpTo(times.last + width - 1)};
  }
  bool operator==(const Windows&) const = default;
};

// Replaces `bounds` with where each window lies among rising `times`.
void LocateWindows(std::span<const int64_t> times, const Windows& windows,
                   std::vector<IndexRange>& bounds);

// Converts milliseconds to seconds, which are PromQL's unit of time.
constexpr double Seconds(int64_t ms) { return static_cast<double>(ms) / 1000; }

}  // namespace silverback::query
