#pragma once

#include <vector>

#include "silverback/query/scan/series_reader.h"
#include "silverback/query/windows/window_functions.h"

namespace silverback::query {

// A window function to be applied to stored series.
struct WindowQuery {
  WindowQuery Slice(IndexRange steps) const {
    WindowQuery slice = *this;
    slice.windows.ends = windows.ends.Slice(steps);
    if (!parameter.empty())
      slice.parameter = parameter.subspan(steps.begin, steps.end - steps.begin);
    return slice;
  }

  WindowFunction function;
  Windows windows;
  ConstRow parameter = {};
  // If set, the function finds an instant selector's value, and so must see stale markers.
  bool looks_back = false;
  // An earlier slice of the query has counted the samples up to this time against its limit.
  int64_t counted_until = kMinTime;
};

// The state of one thread of a query: its reader, its buffers, and what it has spent. A view that
// it returns is valid until it returns the next.
class Worker {
 public:
  Worker(const storage::SeriesSource& source, Budget& budget, Resolution resolution)
      : usage(budget),
        reader_(source, NeverInterrupt, &annotations),
        resolution_(resolution),
        samples_reservation_(budget),
        bounds_reservation_(budget),
        buckets_reservation_(budget) {}

  // Computes the row of a stored series from its raw samples, its rollups, or both.
  Status Evaluate(const storage::SeriesLocator& series, const WindowQuery& query, Row out);
  // Computes the row of samples that have been read already.
  Status Apply(WindowFunction function, const SeriesView& view, const Windows& windows,
               ConstRow parameter, Row out);

  // The result includes stale markers.
  StatusOr<SeriesView> ReadRaw(const storage::SeriesLocator& series, TimeRange range);
  StatusOr<MixedSpan> ReadRawMixed(const storage::SeriesLocator& series, TimeRange range);
  // `view` may be this worker's last result.
  StatusOr<SeriesView> WithoutStaleMarkers(const SeriesView& view);
  // Returns the values that are present in `row`, as samples at their steps.
  StatusOr<SeriesView> FromRow(Grid grid, ConstRow row);

  UsageCounter usage;
  Annotations annotations;

 private:
  // These two read the series that is open.
  StatusOr<SeriesView> ReadRange(TimeRange range, const WindowQuery& query);
  Status EvaluateWithRollups(const WindowQuery& query, Row out);
  template <typename TimeAt>
  StatusOr<SeriesView> CopyLiveSamples(ConstRow values, const TimeAt& time_at);

  SeriesReader reader_;
  const Resolution resolution_;
  Samples live_;
  MemoryReservation samples_reservation_;  // It covers the reader's buffers and `live_`.

  // The bounds of the windows are reused for the next series that has the same times.
  std::vector<IndexRange> bounds_;
  WindowCache cache_;
  Windows bounds_windows_;
  uint64_t bounds_version_ = 0;
  MemoryReservation bounds_reservation_;

  std::vector<TierPart> parts_;
  storage::Buckets buckets_;
  MemoryReservation buckets_reservation_;
};

}  // namespace silverback::query
