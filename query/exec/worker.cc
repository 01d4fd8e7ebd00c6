#include "silverback/query/exec/worker.h"

#include <algorithm>
#include <numeric>

#include "silverback/query/windows/bucket_windows.h"

namespace silverback::query {

Status Worker::Evaluate(const storage::SeriesLocator& series, const WindowQuery& query, Row out) {
  const TimeRange span = query.windows.span();
  const bool pins_a_tier = resolution_.value_or(0) > 0;
  SB_ASSIGN_OR_RETURN(storage::SeriesSnapshot snapshot,
                      source_.Fetch(series, {WidenToResolution(span, resolution_)}));
  if (resolution_
          ? pins_a_tier
          : snapshot.retention_state != nullptr && !snapshot.retention_state->tiers.empty()) {
    return EvaluateWithRollups(snapshot, query, out);
  }
  SB_RETURN_IF_ERROR(WarnIfRolledUp(snapshot, span, annotations));
  SB_ASSIGN_OR_RETURN(const SeriesView view, Scan(std::move(snapshot), span, query.looks_back));
  return Apply(query.function, view, query.windows, query.parameter, out);
}

// The windows that lie wholly in recent raw samples are evaluated as ever. For the others, raw
// samples become buckets of one.
Status Worker::EvaluateWithRollups(const storage::SeriesSnapshot& snapshot,
                                   const WindowQuery& query, Row out) {
  const Windows& windows = query.windows;
  const RollupFunction form = RollupFunctionFor(query.function);
  TierRequest request{windows.span(), 0, form.aggregates, resolution_};
  if (form.apply != nullptr) {
    request.alignment = std::gcd(std::gcd(windows.ends.start, windows.width),
                                 out.size() > 1 ? windows.ends.step : 0);
  }
  // Rollups do not know where a series went stale.
  request.prefers_raw = query.looks_back;
  const TierPlan plan(snapshot, request);

  size_t rolled_up = out.size();
  if (const auto [step, times] = plan.parts().back(); step == 0) {
    while (rolled_up > 0 && windows.ends.TimeAt(rolled_up - 1) - windows.width >= times.first - 1)
      --rolled_up;
    if (rolled_up < out.size()) {
      const Windows recent{
          {windows.ends.TimeAt(rolled_up), windows.ends.step, out.size() - rolled_up},
          windows.width};
      SB_ASSIGN_OR_RETURN(const SeriesView view, Scan(snapshot, recent.span(), query.looks_back));
      SB_RETURN_IF_ERROR(Apply(query.function, view, recent,
                               query.parameter.subspan(std::min(rolled_up, query.parameter.size())),
                               out.subspan(rolled_up)));
    }
    if (rolled_up == 0) return OkStatus();
  }

  buckets_.clear();
  const int64_t last_end = windows.ends.TimeAt(rolled_up - 1);
  for (const TierPlan::Part& part : plan.parts()) {
    if (part.step != 0) {
      SB_RETURN_IF_ERROR(plan.Read(part, annotations, buckets_));
    } else if (part.times.first <= last_end) {
      const TimeRange times{part.times.first, std::min(part.times.last, last_end)};
      SB_ASSIGN_OR_RETURN(const SeriesView view, Scan(snapshot, times, query.looks_back));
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
  SB_ASSIGN_OR_RETURN(storage::SeriesSnapshot snapshot, source_.Fetch(series, {range}));
  SB_RETURN_IF_ERROR(WarnIfRolledUp(snapshot, range, annotations));
  return Scan(std::move(snapshot), range, /*keeps_stale=*/true);
}

StatusOr<SeriesView> Worker::Scan(storage::SeriesSnapshot snapshot, TimeRange range,
                                  bool keeps_stale) {
  // The scanner keeps the snapshot, and with it the age.
  const storage::RetentionState* age = snapshot.retention_state;
  SB_ASSIGN_OR_RETURN(const SeriesView view, scanner.Scan(std::move(snapshot), range));
  if (!view.times.empty()) WarnIfLossy(age, view.times[0], annotations);
  return keeps_stale ? view : scanner.WithoutStaleMarkers(view);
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
