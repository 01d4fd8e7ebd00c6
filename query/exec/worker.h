#pragma once

#include <vector>

#include "silverback/query/scan/tier_plan.h"
#include "silverback/query/windows/window_functions.h"

namespace silverback::query {

// A window function to be applied to stored series.
struct WindowQuery {
  WindowFunction function;
  Windows windows;
  ConstRow parameter = {};
  // It looks for the current value, and so must see stale markers.
  bool looks_back = false;
};

// One thread's part of a query.
class Worker {
 public:
  Worker(const storage::SeriesSource& source, Budget& budget, Resolution resolution)
      : usage(budget),
        scanner(usage),
        source_(source),
        resolution_(resolution),
        bounds_reservation_(budget),
        buckets_reservation_(budget) {}

  // From raw samples, rollups, or both.
  Status Evaluate(const storage::SeriesLocator& series, const WindowQuery& query, Row out);
  // Valid until the scanner's next call.
  StatusOr<SeriesView> ReadRaw(const storage::SeriesLocator& series, TimeRange range);

  Status Apply(WindowFunction function, const SeriesView& view, const Windows& windows,
               ConstRow parameter, Row out);

  UsageCounter usage;
  SeriesScanner scanner;
  Annotations annotations;

 private:
  StatusOr<SeriesView> Scan(storage::SeriesSnapshot snapshot, TimeRange range, bool keeps_stale);
  Status EvaluateWithRollups(const storage::SeriesSnapshot& snapshot, const WindowQuery& query,
                             Row out);

  const storage::SeriesSource& source_;
  const Resolution resolution_;

  // Kept for the next view with the same times.
  std::vector<IndexRange> bounds_;
  WindowCache cache_;
  Windows bounds_windows_;
  uint64_t bounds_version_ = 0;
  MemoryReservation bounds_reservation_;

  storage::Buckets buckets_;
  MemoryReservation buckets_reservation_;
};

}  // namespace silverback::query
