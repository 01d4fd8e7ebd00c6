// The window functions for series that have histograms.
//
// A function's form for floats (window_functions.h) runs first, on the floats alone. Its mixed form
// then revises the windows that hold a histogram.
#pragma once

#include <span>
#include <vector>

#include "silverback/query/exec/notices.h"
#include "silverback/query/windows/histogram_row.h"
#include "silverback/query/windows/window_functions.h"

namespace silverback::query {

// The samples of one series. No time is in both parts.
struct MixedView {
  static MixedView Of(const MixedSpan& samples) {
    return {{samples.floats.times, samples.floats.values}, samples.histograms};
  }

  size_t size() const { return floats.times.size() + histograms.size(); }
  bool empty() const { return size() == 0; }
  // Returns how many samples are at or before `time`.
  size_t CountUpTo(int64_t time) const {
    return Locate(floats.times, {kMinTime, time}).end +
           Locate(histograms.times, {kMinTime, time}).end;
  }

  SeriesView floats = {};
  HistogramSpan histograms = {};
};

// What one thread reuses from one histogram to the next, so that it does not allocate. Any step of
// a query may overwrite it.
struct HistogramScratch {
  HistogramAdder adder;
  FloatHistogram result;
  FloatHistogram term;
  std::vector<size_t> positions;
};

struct MixedInput {
  const MixedView& view;  // It has no stale markers, unless the function accepts them.
  const Windows& windows;
  // The samples of each window.
  std::span<const IndexRange> float_bounds;
  std::span<const IndexRange> histogram_bounds;
  // See WindowQuery::marks_resets.
  bool marks_resets;
  UsageCounter& usage;
  HistogramScratch& scratch;
  Notices& notices;
};

// The results for some consecutive windows of a row.
struct MixedOutput {
  // Makes `histogram` the result of a window, and leaves spare memory in its place.
  Status Take(size_t window, FloatHistogram& histogram) const {
    floats[window] = kAbsent;
    return histograms.Take(first_step + window, histogram);
  }
  MixedOutput Slice(IndexRange windows) const {
    return {floats.subspan(windows.begin, windows.end - windows.begin), histograms,
            first_step + windows.begin};
  }

  Row floats;
  HistogramRow& histograms;
  size_t first_step = 0;  // The step in `histograms` of floats[0].
};

using MixedFunction = Status (*)(const MixedInput& input, const MixedOutput& out);

// Calls `revise(window, floats, histograms)`, which returns a Status, for each window that holds a
// histogram.
template <typename Revise>
Status ForEachMixedWindow(const MixedInput& input, const Revise& revise) {
  for (size_t window = 0; window < input.histogram_bounds.size(); ++window) {
    const IndexRange histograms = input.histogram_bounds[window];
    if (histograms.begin == histograms.end) continue;
    SB_RETURN_IF_ERROR(revise(window, input.float_bounds[window], histograms));
    SB_RETURN_IF_ERROR(
        input.usage.AddWork(input.view.histograms[histograms.end - 1].counts.size()));
  }
  return OkStatus();
}

// Calls `revise(window, histograms)` for each window that holds histograms alone. Those that also
// hold floats have no result.
template <typename Revise>
Status ForEachUnmixedWindow(const MixedInput& input, const MixedOutput& out, const Revise& revise) {
  return ForEachMixedWindow(input, [&](size_t window, IndexRange floats, IndexRange histograms) {
    if (floats.begin == floats.end) return revise(window, histograms);
    out.floats[window] = kAbsent;
    input.notices.Add(Notice::kFloatsAndHistograms);
    return OkStatus();
  });
}

// Copies a sample to `out` as a value of PromQL. Of the stored hints it keeps only "gauge", as the
// others speak of the stored sample before it.
void LoadHistogram(const MixedInput& input, size_t index, FloatHistogram& out);

// Turns the change of a histogram between the ends of the window (end - width, end] into PromQL's
// delta, increase or rate. The values in `ends` are the histograms' total counts.
void ExtrapolateChange(ChangeKind kind, const WindowEnds& ends, int64_t end, int64_t width,
                       FloatHistogram& change);

// Each is the mixed form of the function of that name in over_time.
namespace over_mixed {

// This is the form of any function that is defined only for floats. It adds an info if a window
// has both kinds of sample.
Status FloatsOnly(const MixedInput& input, const MixedOutput& out);

// These two take stale markers.
Status Last(const MixedInput& input, const MixedOutput& out);
Status LastTime(const MixedInput& input, const MixedOutput& out);

Status First(const MixedInput& input, const MixedOutput& out);
Status FirstTime(const MixedInput& input, const MixedOutput& out);
Status Present(const MixedInput& input, const MixedOutput& out);
Status Count(const MixedInput& input, const MixedOutput& out);
// A change from one kind of sample to the other counts in both of these.
Status Changes(const MixedInput& input, const MixedOutput& out);
Status Resets(const MixedInput& input, const MixedOutput& out);

// These give a histogram, or else a warning if the samples that they use are of both kinds.
Status Total(const MixedInput& input, const MixedOutput& out);
Status Average(const MixedInput& input, const MixedOutput& out);
Status Delta(const MixedInput& input, const MixedOutput& out);
Status Increase(const MixedInput& input, const MixedOutput& out);
Status Rate(const MixedInput& input, const MixedOutput& out);
Status InstantDelta(const MixedInput& input, const MixedOutput& out);
Status InstantRate(const MixedInput& input, const MixedOutput& out);

}  // namespace over_mixed
}  // namespace silverback::query
