#include "silverback/query/exec/worker.h"

#include <algorithm>
#include <numeric>

#include "silverback/query/windows/bucket_windows.h"
#include "silverback/query/windows/histogram_bucket_windows.h"
#include "silverback/query/windows/row_kernels.h"

namespace silverback::query {

Status Worker::Evaluate(const storage::SeriesLocator& series, const WindowQuery& query,
                        const MixedOutput& out) {
  const TimeRange span = query.windows.span();
  SB_RETURN_IF_ERROR(reader_.Open(series, {WidenToResolution(span, resolution_)}));
  if (resolution_ ? *resolution_ > 0 : reader_.has_tiers()) return EvaluateWithRollups(query, out);
  SB_RETURN_IF_ERROR(reader_.WarnIfRolledUp(span));
  return EvaluateRaw(query, out);
}

Status Worker::EvaluateRaw(const WindowQuery& query, const MixedOutput& out) {
  const TimeRange span = query.windows.span();
  reader_.Seek(span);
  if (reader_.has_histograms() && query.mixed != nullptr) {
    SB_ASSIGN_OR_RETURN(const MixedView view, ReadMixed(query));
    return Apply(query, view, out);
  }
  SB_ASSIGN_OR_RETURN(const SeriesView view, ReadFloats(span, query));
  return Apply(query.function, view, query.windows, query.parameter, out.floats);
}

// The windows that lie wholly in recent raw samples are evaluated from those, and the others
// from buckets.
Status Worker::EvaluateWithRollups(const WindowQuery& query, const MixedOutput& out) {
  const size_t steps = out.floats.size();
  const Windows& windows = query.windows;
  const RollupFunction rollup = RollupFunctionFor(query.function);
  TierRequest request{windows.span(), 0, rollup.aggregates, resolution_};
  const Windows inner = windows.WithoutMargins();
  const int64_t alignment =
      std::gcd(std::gcd(inner.ends.start, inner.width), steps > 1 ? inner.ends.step : 0);
  request.alignment = rollup.apply != nullptr ? alignment : 0;
  request.histogram_alignment = IsExactOnHistogramBuckets(query.mixed) ? alignment : 0;
  request.looks_back = query.looks_back;
  reader_.Plan(request, parts_);
  if (const std::optional<int64_t> finer = FinerDataFrom(parts_)) {
    const size_t split = windows.ends.CountUpTo(*finer + windows.width - 2);
    if (split > 0 && split < steps) {
      SB_RETURN_IF_ERROR(EvaluateWithRollups(query.Slice({0, split}), out.Slice({0, split})));
      return EvaluateWithRollups(query.Slice({split, steps}), out.Slice({split, steps}));
    }
  }

  size_t rolled_up = steps;
  if (const TimeRange times = parts_.back().times; parts_.back().step == 0) {
    while (rolled_up > 0 && windows.ends.TimeAt(rolled_up - 1) - windows.width >= times.first - 1)
      --rolled_up;
    if (const IndexRange recent{rolled_up, steps}; rolled_up < steps)
      SB_RETURN_IF_ERROR(EvaluateRaw(query.Slice(recent), out.Slice(recent)));
    if (rolled_up == 0) return OkStatus();
  }
  return EvaluateBuckets(request, query.Slice({0, rolled_up}), out.Slice({0, rolled_up}));
}

// Each raw sample in the windows becomes a bucket of its own.
Status Worker::EvaluateBuckets(const TierRequest& request, const WindowQuery& query,
                               const MixedOutput& out) {
  buckets_.clear();
  HistogramBucketWindows histograms(query.mixed, query.windows);
  const auto add_histograms = [&](const storage::HistogramBucket& bucket) {
    histograms.Add(bucket);
    SB_RETURN_IF_ERROR(ReserveBuckets(0, histograms));
    SB_RETURN_IF_ERROR(usage.AddSamples(bucket.times.first > query.counted_until ? 1 : 0));
    return usage.AddWork(bucket.heap_bytes() / sizeof(double));
  };
  std::optional<SeriesReader::HistogramVisitor> visit;
  if (query.mixed != nullptr) visit.emplace(add_histograms);
  const int64_t last_end = query.windows.ends.end();
  for (const TierPart& part : parts_) {
    if (part.step != 0) {
      SB_RETURN_IF_ERROR(reader_.ReadRollups(request, part, buckets_, visit));
    } else if (part.times.first <= last_end) {
      SB_RETURN_IF_ERROR(AddRawBuckets({part.times.first, std::min(part.times.last, last_end)},
                                       query, request.aggregates, histograms));
    }
    SB_RETURN_IF_ERROR(ReserveBuckets(0, histograms));
  }
  const auto uncounted = std::ranges::partition_point(buckets_, [&](const storage::Bucket& bucket) {
    return bucket.first.time <= query.counted_until;
  });
  SB_RETURN_IF_ERROR(usage.AddSamples(buckets_.end() - uncounted));
  SB_RETURN_IF_ERROR(
      ApplyToBuckets(query.function, buckets_, query.windows, query.parameter, usage, out.floats));
  if (histograms.empty()) return OkStatus();
  Notices notices;
  SB_RETURN_IF_ERROR(histograms.Apply(buckets_, usage, scratch, notices, out));
  notices.Report(query.subject, annotations);
  return OkStatus();
}

Status Worker::AddRawBuckets(TimeRange times, const WindowQuery& query, storage::Aggregates needed,
                             HistogramBucketWindows& histograms) {
  reader_.Seek(times);
  MixedView view;
  if (reader_.has_histograms() && query.mixed != nullptr) {
    SB_ASSIGN_OR_RETURN(view, ReadMixed(query));
  } else {
    SB_ASSIGN_OR_RETURN(view.floats, ReadFloats(times, query));
  }
  SB_RETURN_IF_ERROR(ReserveBuckets(view.floats.times.size(), histograms));
  const auto start = static_cast<ptrdiff_t>(buckets_.size());
  for (size_t i = 0; i < view.floats.times.size(); ++i)
    buckets_.push_back(storage::Bucket::Of({view.floats.times[i], view.floats.At(i)}));

  // A stale marker among the histograms joins the floats, as it does in a tier.
  const auto markers = static_cast<ptrdiff_t>(buckets_.size());
  const HistogramSpan samples = view.histograms;
  for (size_t begin = 0, end = 0; begin < samples.size(); begin = end) {
    if (samples[begin].is_stale_marker()) {
      buckets_.push_back(storage::Bucket::Of({samples.times[end++], kAbsent}));
      continue;
    }
    while (end < samples.size() && end - begin < storage::kPieceBuckets &&
           !samples[end].is_stale_marker())
      ++end;
    histograms.Add(samples.Slice(begin, end), needed);
    SB_RETURN_IF_ERROR(ReserveBuckets(0, histograms));
  }
  std::ranges::inplace_merge(buckets_.begin() + start, buckets_.begin() + markers, buckets_.end(),
                             {}, [](const storage::Bucket& bucket) { return bucket.first.time; });
  return OkStatus();
}

Status Worker::ReserveBuckets(size_t more_floats, const HistogramBucketWindows& histograms) {
  return buckets_reservation_.GrowTo(2 * (buckets_.size() + more_floats) * sizeof(storage::Bucket) +
                                     histograms.memory_bytes());
}

StatusOr<SeriesView> Worker::ReadRaw(const storage::SeriesLocator& series, TimeRange range) {
  SB_RETURN_IF_ERROR(reader_.OpenRaw(series, range));
  return reader_.ReadAll(usage, samples_reservation_);
}

StatusOr<MixedSpan> Worker::ReadRawMixed(const storage::SeriesLocator& series, TimeRange range) {
  SB_RETURN_IF_ERROR(reader_.OpenRaw(series, range));
  return reader_.ReadAllMixed(usage, samples_reservation_);
}

StatusOr<MixedView> Worker::ReadRawView(const storage::SeriesLocator& series, TimeRange range) {
  SB_RETURN_IF_ERROR(reader_.OpenRaw(series, range));
  if (!reader_.has_histograms()) {
    SB_ASSIGN_OR_RETURN(const SeriesView floats, reader_.ReadAll(usage, samples_reservation_));
    return MixedView{floats};
  }
  SB_ASSIGN_OR_RETURN(const MixedSpan samples, reader_.ReadAllMixed(usage, samples_reservation_));
  return MixedView::Of(samples);
}

StatusOr<MixedView> Worker::ReadMixed(const WindowQuery& query) {
  SB_ASSIGN_OR_RETURN(const MixedSpan samples, reader_.ReadAllMixed(usage, samples_reservation_));
  const MixedView view = MixedView::Of(samples);
  usage.RemoveSamples(view.CountUpTo(query.counted_until));
  return query.looks_back ? view : WithoutStaleMarkers(view);
}

StatusOr<SeriesView> Worker::ReadFloats(TimeRange range, const WindowQuery& query) {
  SB_ASSIGN_OR_RETURN(const SeriesView view, reader_.ReadAll(usage, samples_reservation_));
  if (range.first <= query.counted_until)
    usage.RemoveSamples(Locate(view.times, {kMinTime, query.counted_until}).end);
  return query.looks_back ? view : WithoutStaleMarkers(view);
}

template <typename TimeAt>
StatusOr<SeriesView> Worker::CopyLiveSamples(ConstRow values, const TimeAt& time_at) {
  SB_RETURN_IF_ERROR(ReserveSamples(samples_reservation_, values.size()));
  live_.Resize(values.size());
  size_t kept = 0;
  for (size_t i = 0; i < values.size(); ++i) {
    live_.times[kept] = time_at(i);
    live_.values[kept] = values[i];
    kept += IsStaleMarker(values[i]) ? 0 : 1;
  }
  live_.Resize(kept);
  return SeriesView{live_.times, live_.values};
}

StatusOr<SeriesView> Worker::WithoutStaleMarkers(const SeriesView& view) {
  if (view.line || !HasNan(view.values) || std::ranges::none_of(view.values, IsStaleMarker))
    return view;
  return CopyLiveSamples(view.values, [&](size_t i) { return view.times[i]; });
}

StatusOr<SeriesView> Worker::FromRow(Grid grid, ConstRow row) {
  return CopyLiveSamples(row, [&](size_t i) { return grid.TimeAt(i); });
}

// The reader has reserved room for a copy of its histograms.
StatusOr<MixedView> Worker::WithoutStaleMarkers(const MixedView& view) {
  SB_ASSIGN_OR_RETURN(const SeriesView floats, WithoutStaleMarkers(view.floats));
  const HistogramSpan histograms = view.histograms;
  size_t live = 0;
  while (live < histograms.size() && !histograms[live].is_stale_marker()) ++live;
  if (live == histograms.size()) return MixedView{floats, histograms};
  live_histograms_.Clear();
  for (size_t i = 0; i < histograms.size(); ++i) {
    if (!histograms[i].is_stale_marker()) live_histograms_.Add(histograms.Slice(i, i + 1));
  }
  return MixedView{floats, live_histograms_.span()};
}

StatusOr<MixedView> Worker::FromRow(Grid grid, ConstRow row, const HistogramRow& histograms) {
  SB_ASSIGN_OR_RETURN(const SeriesView floats, FromRow(grid, row));
  if (histograms.empty()) return MixedView{floats};
  SB_RETURN_IF_ERROR(live_histograms_reservation_.GrowTo(histograms.reserved_bytes()));
  live_histograms_.Clear();
  for (size_t step = 0; step < histograms.end(); ++step) {
    const FloatHistogram* const histogram = histograms.At(step);
    if (histogram == nullptr) continue;
    live_histograms_.times.push_back(grid.TimeAt(step));
    histogram->AppendTo(live_histograms_.values);
  }
  return MixedView{floats, live_histograms_.span()};
}

Status Worker::Apply(const WindowQuery& query, const MixedView& view, const MixedOutput& out) {
  SB_RETURN_IF_ERROR(
      Apply(query.function, view.floats, query.windows, query.parameter, out.floats));
  return ApplyMixed(query, view, out);
}

Status Worker::ApplyMixed(const WindowQuery& query, const MixedView& view, const MixedOutput& out) {
  const std::span<const int64_t> times = view.histograms.times;
  if (times.empty()) return OkStatus();
  const IndexRange steps = query.windows.StepsOverlapping({times.front(), times.back()});
  if (steps.begin == steps.end) return OkStatus();
  const Windows windows = query.Slice(steps).windows;
  SB_RETURN_IF_ERROR(mixed_bounds_reservation_.GrowTo(2 * windows.ends.count * sizeof(IndexRange)));
  LocateWindows(view.floats.times, windows, float_bounds_);
  LocateWindows(times, windows, histogram_bounds_);
  Notices notices;
  SB_RETURN_IF_ERROR(query.mixed({view, windows, float_bounds_, histogram_bounds_,
                                  query.marks_resets, usage, scratch, notices},
                                 out.Slice(steps)));
  notices.Report(query.subject, annotations);
  return OkStatus();
}

// Only the windows in the span of the samples are evaluated, as a series may live for few of them.
Status Worker::Apply(WindowFunction function, const SeriesView& view, const Windows& windows,
                     ConstRow parameter, Row out) {
  SB_RETURN_IF_ERROR(usage.AddWork(out.size()));
  const auto [first, end] = view.times.empty()
                                ? IndexRange()
                                : windows.StepsOverlapping({view.times.front(), view.times.back()});
  std::ranges::fill(out.first(first), kAbsent);
  std::ranges::fill(out.subspan(end), kAbsent);
  if (first == end) return OkStatus();

  const Windows spanned{windows.ends.Slice({first, end}), windows.width, windows.margins};
  if (view.times_version == 0 || view.times_version != bounds_version_ ||
      spanned != bounds_windows_) {
    SB_RETURN_IF_ERROR(
        bounds_reservation_.GrowTo((end - first) * (sizeof(IndexRange) + sizeof(double))));
    LocateWindows(view.times, spanned, bounds_);
    size_t min_samples = SIZE_MAX;
    for (const IndexRange& window : bounds_)
      min_samples = std::min(min_samples, window.end - window.begin);
    cache_.min_samples = min_samples;
    cache_.divisor = 0;
    bounds_version_ = view.times_version;
    bounds_windows_ = spanned;
  }
  if (!parameter.empty()) parameter = parameter.subspan(first);
  return function({view, spanned, bounds_, parameter, usage, &cache_, windows.ends.start},
                  out.subspan(first, end - first));
}

}  // namespace silverback::query
