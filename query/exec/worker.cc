#include "silverback/query/exec/worker.h"

#include <algorithm>
#include <numeric>

#include "silverback/query/windows/bucket_windows.h"
#include "silverback/query/windows/row_kernels.h"

namespace silverback::query {

Status Worker::Evaluate(const storage::SeriesLocator& series, const WindowQuery& query, Row out) {
  const TimeRange span = query.windows.span();
  SB_RETURN_IF_ERROR(reader_.Open(series, {WidenToResolution(span, resolution_)}));
  if (resolution_ ? *resolution_ > 0 : reader_.has_tiers()) return EvaluateWithRollups(query, out);
  SB_RETURN_IF_ERROR(reader_.WarnIfRolledUp(span));
  SB_ASSIGN_OR_RETURN(const SeriesView view, ReadRange(span, query));
  return Apply(query.function, view, query.windows, query.parameter, out);
}

// The windows that lie wholly in recent raw samples are evaluated from those. The others are
// evaluated from buckets, and each raw sample in them becomes a bucket of its own.
Status Worker::EvaluateWithRollups(const WindowQuery& query, Row out) {
  const Windows& windows = query.windows;
  const RollupFunction rollup = RollupFunctionFor(query.function);
  TierRequest request{windows.span(), 0, rollup.aggregates, resolution_};
  if (rollup.apply != nullptr) {
    request.alignment = std::gcd(std::gcd(windows.ends.start, windows.width),
                                 out.size() > 1 ? windows.ends.step : 0);
  }
  request.looks_back = query.looks_back;
  reader_.Plan(request, parts_);
  if (const std::optional<int64_t> finer = FinerDataFrom(parts_)) {
    const size_t split = windows.ends.CountUpTo(*finer + windows.width - 2);
    if (split > 0 && split < out.size()) {
      SB_RETURN_IF_ERROR(EvaluateWithRollups(query.Slice({0, split}), out.first(split)));
      return EvaluateWithRollups(query.Slice({split, out.size()}), out.subspan(split));
    }
  }

  size_t rolled_up = out.size();
  if (const TimeRange times = parts_.back().times; parts_.back().step == 0) {
    while (rolled_up > 0 && windows.ends.TimeAt(rolled_up - 1) - windows.width >= times.first - 1)
      --rolled_up;
    if (rolled_up < out.size()) {
      const Windows recent{
          {windows.ends.TimeAt(rolled_up), windows.ends.step, out.size() - rolled_up},
          windows.width};
      SB_ASSIGN_OR_RETURN(const SeriesView view, ReadRange(recent.span(), query));
      SB_RETURN_IF_ERROR(Apply(query.function, view, recent,
                               query.parameter.subspan(std::min(rolled_up, query.parameter.size())),
                               out.subspan(rolled_up)));
    }
    if (rolled_up == 0) return OkStatus();
  }

  buckets_.clear();
  const int64_t last_end = windows.ends.TimeAt(rolled_up - 1);
  for (const TierPart& part : parts_) {
    if (part.step != 0) {
      SB_RETURN_IF_ERROR(reader_.ReadRollups(request, part, buckets_));
    } else if (part.times.first <= last_end) {
      const TimeRange times{part.times.first, std::min(part.times.last, last_end)};
      SB_ASSIGN_OR_RETURN(const SeriesView view, ReadRange(times, query));
      SB_RETURN_IF_ERROR(buckets_reservation_.GrowTo(2 * (buckets_.size() + view.times.size()) *
                                                     sizeof(storage::Bucket)));
      for (size_t i = 0; i < view.times.size(); ++i)
        buckets_.push_back(storage::Bucket::Of({view.times[i], view.At(i)}));
    }
    SB_RETURN_IF_ERROR(buckets_reservation_.GrowTo(2 * buckets_.size() * sizeof(storage::Bucket)));
  }
  const auto uncounted = std::ranges::partition_point(buckets_, [&](const storage::Bucket& bucket) {
    return bucket.first.time <= query.counted_until;
  });
  SB_RETURN_IF_ERROR(usage.AddSamples(buckets_.end() - uncounted));
  return ApplyToBuckets(query.function, buckets_, windows, query.parameter, usage,
                        out.first(rolled_up));
}

StatusOr<SeriesView> Worker::ReadRaw(const storage::SeriesLocator& series, TimeRange range) {
  SB_RETURN_IF_ERROR(reader_.OpenRaw(series, range));
  return reader_.ReadAll(usage, samples_reservation_);
}

StatusOr<MixedSpan> Worker::ReadRawMixed(const storage::SeriesLocator& series, TimeRange range) {
  SB_RETURN_IF_ERROR(reader_.OpenRaw(series, range));
  return reader_.ReadAllMixed(usage, samples_reservation_);
}

StatusOr<SeriesView> Worker::ReadRange(TimeRange range, const WindowQuery& query) {
  reader_.Seek(range);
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

  const Windows spanned{windows.ends.Slice({first, end}), windows.width};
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
