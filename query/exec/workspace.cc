#include "silverback/query/exec/workspace.h"

#include <algorithm>
#include <numeric>

#include "silverback/query/windows/bucket_windows.h"

namespace silverback::query {

Status Workspace::Evaluate(const storage::SeriesLocator& series, const WindowQuery& query,
                           Row out) {
  const TimeRange span = query.windows.span();
  const bool pins_a_tier = resolution_.value_or(0) > 0;
  SB_ASSIGN_OR_RETURN(storage::SeriesSnapshot snapshot,
                      source_.Fetch(series, {ReachOf(span, resolution_)}));
  if (resolution_
          ? pins_a_tier
          : snapshot.retention_state != nullptr && !snapshot.retention_state->tiers.empty()) {
    return EvaluateStitched(snapshot, query, out);
  }
  SB_RETURN_IF_ERROR(WarnIfRolledUp(snapshot, span, notes));
  SB_ASSIGN_OR_RETURN(const Trace trace, Scan(std::move(snapshot), span, query.looks_back));
  return Apply(query.function, trace, query.windows, query.parameter, out);
}

// The windows that lie wholly in recent raw samples are evaluated as ever. For the others, raw
// samples become buckets of one.
Status Workspace::EvaluateStitched(const storage::SeriesSnapshot& snapshot,
                                   const WindowQuery& query, Row out) {
  const Windows& windows = query.windows;
  const BucketForm form = BucketFormOf(query.function);
  Demand demand{windows.span(), 0, form.needs, resolution_};
  if (form.apply != nullptr) {
    demand.alignment = std::gcd(std::gcd(windows.ends.start, windows.width),
                                out.size() > 1 ? windows.ends.step : 0);
  }
  // Rollups do not know where a series went stale.
  demand.prefers_raw = query.looks_back;
  const Stitching stitching(snapshot, demand);

  size_t rolled_up = out.size();
  if (const auto [step, times] = stitching.stretches().back(); step == 0) {
    while (rolled_up > 0 && windows.ends.TimeAt(rolled_up - 1) - windows.width >= times.first - 1)
      --rolled_up;
    if (rolled_up < out.size()) {
      const Windows recent{
          {windows.ends.TimeAt(rolled_up), windows.ends.step, out.size() - rolled_up},
          windows.width};
      SB_ASSIGN_OR_RETURN(const Trace trace, Scan(snapshot, recent.span(), query.looks_back));
      SB_RETURN_IF_ERROR(Apply(query.function, trace, recent,
                               query.parameter.subspan(std::min(rolled_up, query.parameter.size())),
                               out.subspan(rolled_up)));
    }
    if (rolled_up == 0) return OkStatus();
  }

  buckets_.clear();
  const int64_t last_end = windows.ends.TimeAt(rolled_up - 1);
  for (const Stitching::Stretch& stretch : stitching.stretches()) {
    if (stretch.step != 0) {
      SB_RETURN_IF_ERROR(stitching.Read(stretch, notes, buckets_));
    } else if (stretch.times.first <= last_end) {
      const TimeRange times{stretch.times.first, std::min(stretch.times.last, last_end)};
      SB_ASSIGN_OR_RETURN(const Trace trace, Scan(snapshot, times, query.looks_back));
      SB_RETURN_IF_ERROR(buckets_reservation_.GrowTo(2 * (buckets_.size() + trace.times.size()) *
                                                     sizeof(storage::Bucket)));
      for (size_t i = 0; i < trace.times.size(); ++i)
        buckets_.push_back(storage::Bucket::Of({trace.times[i], trace.At(i)}));
    }
    SB_RETURN_IF_ERROR(buckets_reservation_.GrowTo(2 * buckets_.size() * sizeof(storage::Bucket)));
  }
  SB_RETURN_IF_ERROR(meter.Read(buckets_.size()));
  return ApplyToBuckets(query.function, buckets_, windows, query.parameter, meter,
                        out.first(rolled_up));
}

StatusOr<Trace> Workspace::ReadRaw(const storage::SeriesLocator& series, TimeRange range) {
  SB_ASSIGN_OR_RETURN(storage::SeriesSnapshot snapshot, source_.Fetch(series, {range}));
  SB_RETURN_IF_ERROR(WarnIfRolledUp(snapshot, range, notes));
  return Scan(std::move(snapshot), range, /*keeps_stale=*/true);
}

StatusOr<Trace> Workspace::Scan(storage::SeriesSnapshot snapshot, TimeRange range,
                                bool keeps_stale) {
  // The scanner keeps the snapshot, and with it the age.
  const storage::RetentionState* age = snapshot.retention_state;
  SB_ASSIGN_OR_RETURN(const Trace trace, scanner.Scan(std::move(snapshot), range));
  if (!trace.times.empty()) WarnIfLossy(age, trace.times[0], notes);
  return keeps_stale ? trace : scanner.WithoutStaleMarkers(trace);
}

Status Workspace::Apply(WindowFunction function, const Trace& trace, const Windows& windows,
                        ConstRow parameter, Row out) {
  SB_RETURN_IF_ERROR(meter.Work(out.size()));
  if (trace.times.empty()) {
    std::ranges::fill(out, kAbsent);
    return OkStatus();
  }
  if (trace.times_version == 0 || trace.times_version != bounds_version_ ||
      windows != bounds_windows_) {
    SB_RETURN_IF_ERROR(
        bounds_reservation_.GrowTo(out.size() * (sizeof(IndexRange) + sizeof(double))));
    LocateWindows(trace.times, windows, bounds_);
    size_t fewest = SIZE_MAX;
    for (const auto [begin, end] : bounds_) fewest = std::min(fewest, end - begin);
    memo_.fewest_samples = fewest;
    memo_.divisor = 0;
    bounds_version_ = trace.times_version;
    bounds_windows_ = windows;
  }
  return function({trace, windows, bounds_, parameter, meter, &memo_}, out);
}

}  // namespace silverback::query
