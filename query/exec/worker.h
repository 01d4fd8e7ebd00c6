#pragma once

#include <string_view>
#include <vector>

#include "silverback/query/scan/series_reader.h"
#include "silverback/query/windows/mixed_windows.h"
#include "silverback/query/windows/window_functions.h"

namespace silverback::query {

class HistogramBucketWindows;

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
  // The function's form for a series that has histograms. If it is null, they are not read.
  MixedFunction mixed = nullptr;
  // If set, a counter histogram gets the hint "reset" or "no reset", from the sample before it.
  bool marks_resets = false;
  // What a warning about histograms names, such as the metric.
  std::string_view subject = {};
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
        mixed_bounds_reservation_(budget),
        live_histograms_reservation_(budget),
        buckets_reservation_(budget) {}

  // Computes the row of a stored series from its raw samples, its rollups, or both.
  Status Evaluate(const storage::SeriesLocator& series, const WindowQuery& query,
                  const MixedOutput& out);
  // Requires a query that gives no histograms.
  Status Evaluate(const storage::SeriesLocator& series, const WindowQuery& query, Row out) {
    HistogramRow none;
    return Evaluate(series, query, {out, none});
  }
  // These two compute the row of samples that have been read already.
  Status Apply(WindowFunction function, const SeriesView& view, const Windows& windows,
               ConstRow parameter, Row out);
  Status Apply(const WindowQuery& query, const MixedView& view, const MixedOutput& out);

  // The results include stale markers. ReadRaw gives only floats. ReadRawView gives both kinds, and
  // spares a series of floats the copy that ReadRawMixed makes.
  StatusOr<SeriesView> ReadRaw(const storage::SeriesLocator& series, TimeRange range);
  StatusOr<MixedSpan> ReadRawMixed(const storage::SeriesLocator& series, TimeRange range);
  StatusOr<MixedView> ReadRawView(const storage::SeriesLocator& series, TimeRange range);
  // `view` may be this worker's last result.
  StatusOr<SeriesView> WithoutStaleMarkers(const SeriesView& view);
  StatusOr<MixedView> WithoutStaleMarkers(const MixedView& view);
  // These return the values that are present in a row, as samples at their steps.
  StatusOr<SeriesView> FromRow(Grid grid, ConstRow row);
  StatusOr<MixedView> FromRow(Grid grid, ConstRow row, const HistogramRow& histograms);

  bool has_met_histograms() const { return reader_.has_met_histograms(); }

  UsageCounter usage;
  Annotations annotations;
  HistogramScratch scratch;

 private:
  friend class ScratchRow;

  // These work on the series that is open.
  Status EvaluateRaw(const WindowQuery& query, const MixedOutput& out);
  Status EvaluateWithRollups(const WindowQuery& query, const MixedOutput& out);
  Status EvaluateBuckets(const TierRequest& request, const WindowQuery& query,
                         const MixedOutput& out);
  Status AddRawBuckets(TimeRange times, const WindowQuery& query, storage::Aggregates needed,
                       HistogramBucketWindows& histograms);
  Status ReserveBuckets(size_t more_floats, const HistogramBucketWindows& histograms);
  // These two read the range that the reader has been made to seek.
  StatusOr<SeriesView> ReadFloats(TimeRange range, const WindowQuery& query);
  StatusOr<MixedView> ReadMixed(const WindowQuery& query);

  // Revises the windows that hold histograms. `out` has the result of the floats alone.
  Status ApplyMixed(const WindowQuery& query, const MixedView& view, const MixedOutput& out);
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

  std::vector<IndexRange> float_bounds_;
  std::vector<IndexRange> histogram_bounds_;
  MemoryReservation mixed_bounds_reservation_;
  HistogramSamples live_histograms_;
  MemoryReservation live_histograms_reservation_;
  std::vector<HistogramRow> spare_rows_;

  std::vector<TierPart> parts_;
  storage::Buckets buckets_;
  MemoryReservation buckets_reservation_;
};

// An empty row of histograms on loan from a worker, which keeps its memory for the next loan.
class ScratchRow : public HistogramRow {
 public:
  explicit ScratchRow(Worker& worker) : HistogramRow(worker.usage.budget()), worker_(worker) {
    if (worker.spare_rows_.empty()) return;
    HistogramRow::operator=(std::move(worker.spare_rows_.back()));
    worker.spare_rows_.pop_back();
  }
  ~ScratchRow() {
    if (!holds_memory()) return;
    Clear();
    worker_.spare_rows_.push_back(std::move(*this));
  }

 private:
  Worker& worker_;
};

}  // namespace silverback::query
