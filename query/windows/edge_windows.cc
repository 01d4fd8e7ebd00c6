#include "silverback/query/windows/edge_windows.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "silverback/query/windows/reducers.h"
#include "silverback/query/windows/sliding.h"

namespace silverback::query {
namespace {

size_t SamplesUpTo(std::span<const int64_t> times, int64_t time) {
  return std::ranges::upper_bound(times, time) - times.begin();
}

// The samples that decide a window's values at its edges.
struct EdgeSamples {
  // Returns the samples at which a counter's reset adds to the change. An interpolation at the
  // start has allowed for a reset that it spans.
  IndexRange after_resets() const { return {first + (interpolates_start ? 2 : 1), last + 1}; }

  int64_t start;
  int64_t end;
  size_t first;
  size_t last;
  bool interpolates_start;  // It is between `first` and the next sample.
  bool interpolates_end;    // It is between `last` and the sample before.
  bool is_all_before;       // No sample is after the start, so there is no change to measure.
};

// The known samples of a series: all of them, or the first and the last of each rollup bucket.
struct KnownSamples {
  // Returns the bucket if sample `i` is the last of one, and the sample before is its first.
  const storage::Bucket* BucketEndingAt(size_t i) const {
    return i < buckets.size() ? buckets[i] : nullptr;
  }

  // Returns what a counter lost to resets between sample `i` and the one before.
  double LostAt(size_t i) const {
    if (const storage::Bucket* bucket = BucketEndingAt(i)) return bucket->lost;
    return view.At(i) < view.At(i - 1) ? view.At(i - 1) : 0;
  }

  // Interpolates between sample `i` and the one before. A counter that was reset rises from zero.
  double Between(size_t i, int64_t time, bool is_counter) const {
    const double from = view.At(i - 1) - (is_counter ? LostAt(i) : 0);
    return from + (view.At(i) - from) * static_cast<double>(time - view.times[i - 1]) /
                      static_cast<double>(view.times[i] - view.times[i - 1]);
  }
  double AtStart(const EdgeSamples& edges, bool is_counter) const {
    return edges.interpolates_start ? Between(edges.first + 1, edges.start, is_counter)
                                    : view.At(edges.first);
  }
  double AtEnd(const EdgeSamples& edges, bool is_counter) const {
    return edges.interpolates_end ? Between(edges.last, edges.end, is_counter)
                                  : view.At(edges.last);
  }

  // Returns nothing if neither the window nor the margin before it has a sample. It reads no value.
  std::optional<EdgeSamples> EdgesOf(const Windows& windows, size_t step) const {
    const std::span<const int64_t> times = view.times;
    const auto [before, after] = windows.margins;
    const Windows inner = windows.WithoutMargins();
    const int64_t end = inner.ends.TimeAt(step);
    const int64_t start = end - inner.width;

    const size_t inside = SamplesUpTo(times, start);
    const bool starts_in_bucket = BucketEndingAt(inside) != nullptr;
    const bool has_anchor = inside > 0 && (starts_in_bucket || times[inside - 1] > start - before);
    const size_t first = has_anchor ? inside - 1 : inside;
    const size_t beyond = SamplesUpTo(times, end);
    if (first == beyond) return std::nullopt;

    const bool interpolates_end =
        beyond < times.size() && times[beyond - 1] < end &&
        (times[beyond] <= end + after || BucketEndingAt(beyond) != nullptr);
    const size_t last = interpolates_end ? beyond : beyond - 1;
    const bool interpolates_start =
        first < last && times[first] < start && (after > 0 || starts_in_bucket);
    return EdgeSamples{start,        end, first, last, interpolates_start, interpolates_end,
                       last < inside};
  }

  SeriesView view;
  std::span<const storage::Bucket* const> buckets = {};
};

template <ChangeKind kKind>
void ChangeBetweenEdges(const KnownSamples& known, const Windows& windows, Row out) {
  constexpr bool kIsCounter = kKind != ChangeKind::kDelta;
  const double divisor = kKind == ChangeKind::kRate ? Seconds(windows.WithoutMargins().width) : 1;
  Slide<Sum>(
      [&](size_t step) {
        const auto edges = kIsCounter ? known.EdgesOf(windows, step) : std::nullopt;
        return edges && !edges->is_all_before ? edges->after_resets() : IndexRange();
      },
      [&](Sum& lost, size_t i) { lost.Add(known.LostAt(i)); },
      [&](const Sum& lost, size_t step) {
        const std::optional<EdgeSamples> edges = known.EdgesOf(windows, step);
        if (!edges || edges->is_all_before) return kAbsent;
        return (known.AtEnd(*edges, kIsCounter) - known.AtStart(*edges, kIsCounter) +
                lost.value()) /
               divisor;
      },
      out);
}

void ValueAtEnd(const KnownSamples& known, const Windows& windows, Row out) {
  for (size_t step = 0; step < out.size(); ++step) {
    const std::optional<EdgeSamples> edges = known.EdgesOf(windows, step);
    out[step] = edges ? known.AtEnd(*edges, /*is_counter=*/false) : kAbsent;
  }
}

using OfKnownSamples = void (*)(const KnownSamples& known, const Windows& windows, Row out);

Status FromSamples(OfKnownSamples of, const WindowInput& input, Row out) {
  of({input.view}, input.windows, out);
  return OkStatus();
}

void FromBuckets(OfKnownSamples of, std::span<const storage::Bucket> buckets,
                 const Windows& windows, Row out) {
  Samples samples;
  std::vector<const storage::Bucket*> ended;
  for (const storage::Bucket& bucket : buckets) {
    samples.Add(bucket.first.time, bucket.first.value);
    ended.push_back(nullptr);
    if (bucket.count == 1) continue;
    samples.Add(bucket.last.time, bucket.last.value);
    ended.push_back(&bucket);
  }
  of({{samples.times, samples.values}, ended}, windows, out);
}

// Narrows the samples of one window, which are of two kinds, to those after its start and the last
// one up to its start. It leaves none if there is none after the start.
void NarrowToAnchor(const MixedView& view, int64_t start, IndexRange& floats,
                    IndexRange& histograms) {
  const size_t first_float = SamplesUpTo(view.floats.times, start);
  const size_t first_histogram = SamplesUpTo(view.histograms.times, start);
  const int64_t float_time =
      first_float > floats.begin ? view.floats.times[first_float - 1] : kMinTime;
  const int64_t histogram_time =
      first_histogram > histograms.begin ? view.histograms.times[first_histogram - 1] : kMinTime;
  floats.begin = first_float;
  histograms.begin = first_histogram;
  if (floats.begin == floats.end && histograms.begin == histograms.end) return;
  if (float_time > histogram_time) --floats.begin;
  if (histogram_time > float_time) --histograms.begin;
}

int64_t StartOf(const Windows& windows, size_t step) {
  return windows.ends.TimeAt(step) - windows.width + windows.margins.before;
}

Status FromAnchor(WindowFunction function, const WindowInput& input, Row out) {
  std::vector<IndexRange> bounds(input.bounds.begin(), input.bounds.end());
  for (size_t step = 0; step < bounds.size(); ++step) {
    IndexRange none;
    NarrowToAnchor({input.view}, StartOf(input.windows, step), bounds[step], none);
  }
  return function({input.view, input.windows, bounds, {}, input.usage}, out);
}

template <MixedFunction kFunction>
Status MixedFromAnchor(const MixedInput& input, const MixedOutput& out) {
  std::vector<IndexRange> floats(input.float_bounds.begin(), input.float_bounds.end());
  std::vector<IndexRange> histograms(input.histogram_bounds.begin(), input.histogram_bounds.end());
  for (size_t step = 0; step < floats.size(); ++step) {
    NarrowToAnchor(input.view, StartOf(input.windows, step), floats[step], histograms[step]);
  }
  MixedInput narrowed = input;
  narrowed.float_bounds = floats;
  narrowed.histogram_bounds = histograms;
  return kFunction(narrowed, out);
}

// Computes with the histograms at the edges of windows. A method that returns false has noted why
// there is no result.
class HistogramEdges {
 public:
  explicit HistogramEdges(const MixedInput& input)
      : input_(input), samples_(input.view.histograms) {}

  std::optional<EdgeSamples> Of(size_t window) const {
    return KnownSamples{{samples_.times, {}}}.EdgesOf(input_.windows, window);
  }

  // This is KnownSamples::Between.
  bool Between(size_t i, int64_t time, bool is_counter, FloatHistogram& out) {
    if (!AreCompatible(i - 1, i)) return false;
    const double share = static_cast<double>(time - samples_.times[i - 1]) /
                         static_cast<double>(samples_.times[i] - samples_.times[i - 1]);
    out.Assign(samples_, i);
    if (is_counter && IsCounterReset(samples_[i - 1], samples_[i])) {
      out.Multiply(share);
    } else {
      earlier_.Assign(samples_, i - 1);
      input_.notices.Check(input_.scratch.adder.Subtract(out, earlier_));
      out.Multiply(share);
      input_.notices.Check(input_.scratch.adder.Add(out, earlier_));
    }
    out.hint = IsGauge(i - 1) || IsGauge(i) ? ResetHint::kGauge : ResetHint::kUnknown;
    return true;
  }

  // Makes the scratch result the change over a window. `resets` are the samples that follow one.
  bool Change(const EdgeSamples& edges, bool is_counter, std::span<const size_t> resets) {
    // A change between exponential and custom buckets is a reset too.
    if (!std::ranges::all_of(resets, [&](size_t i) { return AreCompatible(i - 1, i); }))
      return false;
    FloatHistogram& change = input_.scratch.result;
    FloatHistogram& term = input_.scratch.term;
    change.Assign(samples_, edges.last);
    term.Assign(samples_, edges.first);
    if ((edges.interpolates_end && !Between(edges.last, edges.end, is_counter, change)) ||
        (edges.interpolates_start && !Between(edges.first + 1, edges.start, is_counter, term))) {
      return false;
    }
    if (!is_counter && (change.hint != ResetHint::kGauge || term.hint != ResetHint::kGauge)) {
      input_.notices.Add(Notice::kNotAGauge);
    }
    input_.notices.Check(input_.scratch.adder.Subtract(change, term));
    for (const size_t reset : resets) {
      if (!is_counter || reset < edges.after_resets().begin) continue;
      term.Assign(samples_, reset - 1);
      input_.notices.Check(input_.scratch.adder.Add(change, term));
    }
    return true;
  }

  bool IsGauge(size_t i) const { return samples_[i].hint == ResetHint::kGauge; }

 private:
  bool AreCompatible(size_t a, size_t b) const {
    if (samples_[a].layout->is_custom() == samples_[b].layout->is_custom()) return true;
    input_.notices.Add(Notice::kExponentialAndCustom);
    return false;
  }

  const MixedInput& input_;
  const HistogramSpan samples_;
  FloatHistogram earlier_;
};

template <ChangeKind kKind>
Status HistogramChangeBetweenEdges(const MixedInput& input, const MixedOutput& out) {
  constexpr bool kIsCounter = kKind != ChangeKind::kDelta;
  const HistogramSpan samples = input.view.histograms;
  HistogramEdges histograms(input);
  std::vector<size_t> resets;
  std::vector<size_t> gauges;
  for (size_t i = 0; i < samples.size(); ++i) {
    if (i > 0 && IsCounterReset(samples[i - 1], samples[i])) resets.push_back(i);
    if (kIsCounter && histograms.IsGauge(i)) gauges.push_back(i);
  }
  return ForEachUnmixedWindow(input, out, [&](size_t window, IndexRange) {
    const std::optional<EdgeSamples> edges = histograms.Of(window);
    if (!edges || edges->is_all_before) return OkStatus();
    if (std::ranges::lower_bound(gauges, edges->first) !=
        std::ranges::upper_bound(gauges, edges->last)) {
      input.notices.Add(Notice::kNotACounter);
    }
    const std::span<const size_t> inside(std::ranges::upper_bound(resets, edges->first),
                                         std::ranges::upper_bound(resets, edges->last));
    if (!histograms.Change(*edges, kIsCounter, inside)) return OkStatus();
    FloatHistogram& change = input.scratch.result;
    if (kKind == ChangeKind::kRate) change.Divide(Seconds(edges->end - edges->start));
    change.hint = ResetHint::kGauge;
    SB_RETURN_IF_ERROR(input.usage.AddWork(inside.size() * change.counts.size()));
    return out.Take(window, change);
  });
}

}  // namespace

namespace over_time {

Status EdgeDelta(const WindowInput& input, Row out) {
  return FromSamples(ChangeBetweenEdges<ChangeKind::kDelta>, input, out);
}
Status EdgeIncrease(const WindowInput& input, Row out) {
  return FromSamples(ChangeBetweenEdges<ChangeKind::kIncrease>, input, out);
}
Status EdgeRate(const WindowInput& input, Row out) {
  return FromSamples(ChangeBetweenEdges<ChangeKind::kRate>, input, out);
}
Status EdgeChanges(const WindowInput& input, Row out) { return FromAnchor(Changes, input, out); }
Status EdgeResets(const WindowInput& input, Row out) { return FromAnchor(Resets, input, out); }
Status Interpolated(const WindowInput& input, Row out) {
  return FromSamples(ValueAtEnd, input, out);
}

}  // namespace over_time

// Unlike a float, a histogram says whether it is a counter.
Status over_mixed::Interpolated(const MixedInput& input, const MixedOutput& out) {
  HistogramEdges histograms(input);
  return ForEachUnmixedWindow(input, out, [&](size_t window, IndexRange) {
    const std::optional<EdgeSamples> edges = histograms.Of(window);
    if (!edges) return OkStatus();
    FloatHistogram& value = input.scratch.result;
    if (!edges->interpolates_end) {
      LoadHistogram(input, edges->last, value);
      return out.Take(window, value);
    }
    const bool is_counter = !histograms.IsGauge(edges->first) && !histograms.IsGauge(edges->last);
    return histograms.Between(edges->last, edges->end, is_counter, value) ? out.Take(window, value)
                                                                          : OkStatus();
  });
}

namespace over_buckets {

void EdgeDelta(std::span<const storage::Bucket> buckets, const Windows& windows, Row out) {
  FromBuckets(ChangeBetweenEdges<ChangeKind::kDelta>, buckets, windows, out);
}
void EdgeIncrease(std::span<const storage::Bucket> buckets, const Windows& windows, Row out) {
  FromBuckets(ChangeBetweenEdges<ChangeKind::kIncrease>, buckets, windows, out);
}
void EdgeRate(std::span<const storage::Bucket> buckets, const Windows& windows, Row out) {
  FromBuckets(ChangeBetweenEdges<ChangeKind::kRate>, buckets, windows, out);
}
void Interpolated(std::span<const storage::Bucket> buckets, const Windows& windows, Row out) {
  FromBuckets(ValueAtEnd, buckets, windows, out);
}

}  // namespace over_buckets

std::pair<WindowFunction, MixedFunction> EdgeFormsOf(WindowFunction function) {
  using namespace over_time;  // NOLINT(google-build-using-namespace): for the functions' names.
  using enum ChangeKind;
  if (function == Delta) return {EdgeDelta, HistogramChangeBetweenEdges<kDelta>};
  if (function == Increase) return {EdgeIncrease, HistogramChangeBetweenEdges<kIncrease>};
  if (function == Rate) return {EdgeRate, HistogramChangeBetweenEdges<kRate>};
  if (function == Changes) return {EdgeChanges, MixedFromAnchor<over_mixed::Changes>};
  return {EdgeResets, MixedFromAnchor<over_mixed::Resets>};
}

Samples SamplesFromEdgeToEdge(SampleSpan samples, const Windows& windows) {
  const KnownSamples known{{samples.times, samples.values}};
  const std::optional<EdgeSamples> edges = known.EdgesOf(windows, 0);
  Samples extended;
  if (!edges || edges->is_all_before) return extended;
  extended.Add(edges->start, known.AtStart(*edges, /*is_counter=*/false));
  const auto [begin, end] = Locate(samples.times, {edges->start + 1, edges->end - 1});
  for (size_t i = begin; i < end; ++i) extended.Add(samples.times[i], samples.values[i]);
  extended.Add(edges->end, known.AtEnd(*edges, /*is_counter=*/false));
  return extended;
}

}  // namespace silverback::query
