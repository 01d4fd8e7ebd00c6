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
  SB_ASSIGN_OR_RETURN(const SeriesView view, ReadRange(span, query.looks_back));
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
  // Rollups do not know where a series went stale.
  request.prefers_raw = query.looks_back;
  reader_.Plan(request, parts_);

  size_t rolled_up = out.size();
  if (const auto [step, times] = parts_.back(); step == 0) {
    while (rolled_up > 0 && windows.ends.TimeAt(rolled_up - 1) - windows.width >= times.first - 1)
      --rolled_up;
    if (rolled_up < out.size()) {
      const Windows recent{
          {windows.ends.TimeAt(rolled_up), windows.ends.step, out.size() - rolled_up},
          windows.width};
      SB_ASSIGN_OR_RETURN(const SeriesView view, ReadRange(recent.span(), query.looks_back));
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
      SB_ASSIGN_OR_RETURN(const SeriesView view, ReadRange(times, query.looks_back));
      SB_RETURN_IF_ERROR(buckets_reservation_.GrowTo(2 * (buckets_.size() + view.times.size()) *
                                                     sizeof(storage::Bucket)));
      for (size_t i = 0; i < view.times.size(); ++i)
        buckets_.push_back(storage::Bucket::Of({view.times[i], view.At(i)}));
    }
    SB_RETURN_IF_ERROR(buckets_reservation_.GrowTo(2 * buckets_.size() * sizeof(storage::Bucket)));
  }
  SB_RETURN_IF_ERROR(usage.AddSamples(buckets_.size()));
  return ApplyToBuckets(query.function, buckets_, windows, query.parameter, usage,
                        out.first(rolled_up));
}

StatusOr<SeriesView> Worker::ReadRaw(const storage::SeriesLocator& series, TimeRange range) {
  SB_RETURN_IF_ERROR(reader_.OpenRaw(series, range));
  return reader_.ReadAll(usage, samples_reservation_);
}

StatusOr<SeriesView> Worker::ReadRange(TimeRange range, bool keeps_stale) {
  reader_.Seek(range);
  SB_ASSIGN_OR_RETURN(const SeriesView view, reader_.ReadAll(usage, samples_reservation_));
  return keeps_stale ? view : WithoutStaleMarkers(view);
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

Status Worker::Apply(WindowFunction function, const SeriesView& view, const Windows& windows,
                     ConstRow parameter, Row out) {
  SB_RETURN_IF_ERROR(usage.AddWork(out.size()));
  if (view.times.empty()) {
    std::ranges::fill(out, kAbsent);
    return OkStatus();
  }
  if (view.times_version == 0 || view.times_version != bounds_version_ ||
      windows != bounds_windows_) {
    SB_RETURN_IF_ERROR(
        bounds_reservation_.GrowTo(out.size() * (sizeof(IndexRange) + sizeof(double))));
    LocateWindows(view.times, windows, bounds_);
    size_t min_samples = SIZE_MAX;
    for (const auto [begin, end] : bounds_) min_samples = std::min(min_samples, end - begin);
    cache_.min_samples = min_samples;
    cache_.divisor = 0;
    bounds_version_ = view.times_version;
    bounds_windows_ = windows;
  }
  return function({view, windows, bounds_, parameter, usage, &cache_}, out);
}

}  // namespace silverback::query
