#include "silverback/query/scan/series_reader.h"

namespace silverback::query {
namespace {

storage::Aggregates AggregatesFor(Aggregation aggregation) {
  using storage::kIncrease;
  using storage::kSum;
  constexpr storage::Aggregates kAggregates[] = {
      storage::kMin,   storage::kMax,  kSum,      0,        kSum,
      storage::kFirst, storage::kLast, kIncrease, kIncrease};
  return kAggregates[static_cast<size_t>(aggregation)];
}

StatusOr<std::optional<Sample>> LiveRawSampleBefore(const storage::SeriesSnapshot& snapshot,
                                                    int64_t time, storage::SeriesCursor& cursor,
                                                    const Interrupt& interrupt) {
  std::optional<Sample> last = Sample{time, kAbsent};
  while (last && IsStaleMarker(last->value)) {
    SB_RETURN_IF_ERROR(interrupt());
    if (last->time == kMinTime) return std::nullopt;
    cursor.Reset(snapshot, {kMinTime, last->time - 1});
    SB_ASSIGN_OR_RETURN(last, cursor.Last());
  }
  return last;
}

}  // namespace

StatusOr<TimeRange> TimesThatMeet(storage::FetchHints hints,
                                  const storage::SeriesSnapshot& snapshot,
                                  storage::SeriesCursor& cursor, const Interrupt& interrupt) {
  TimeRange times = hints.range;
  TimeRange searched = times;
  std::optional<Sample> raw;
  if (hints.scope == storage::FetchHints::Scope::kLastSample) {
    times.first = times.last;
    cursor.Reset(snapshot, searched);
    SB_ASSIGN_OR_RETURN(raw, cursor.Last());
  } else if (hints.scope == storage::FetchHints::Scope::kAndSampleBefore &&
             times.first > kMinTime) {
    searched = {kMinTime, times.first - 1};
    SB_ASSIGN_OR_RETURN(raw, LiveRawSampleBefore(snapshot, times.first, cursor, interrupt));
  } else {
    return times;
  }
  SB_ASSIGN_OR_RETURN(const std::optional<Sample> rolled_up,
                      TierPlan(snapshot, {searched}).LastInTiers(searched));
  for (const std::optional<Sample>& found : {raw, rolled_up}) {
    if (found) times.first = std::min(times.first, found->time);
  }
  return times;
}

Status SeriesReader::Open(const storage::SeriesLocator& series, TimeRange range) {
  if (!downsampling_) {
    SB_ASSIGN_OR_RETURN(snapshot_, source_.Fetch(series, {range}));
    cursor_.Reset(snapshot_, range);
    return WarnIfRolledUp(snapshot_, range, annotations_);
  }
  downsampler_.reset();
  const std::optional<TimeRange> times = TimesOfBuckets(range, downsampling_->step_ms);
  if (!times) return OkStatus();
  const Resolution resolution = downsampling_->resolution;
  storage::FetchHints hints{WidenToResolution(*times, resolution)};
  if (downsampling_->is_counter_function())
    hints.scope = storage::FetchHints::Scope::kAndSampleBefore;
  SB_ASSIGN_OR_RETURN(snapshot_, source_.Fetch(series, hints));
  if (resolution == 0) SB_RETURN_IF_ERROR(WarnIfRolledUp(snapshot_, *times, annotations_));
  plan_.emplace(snapshot_, TierRequest{*times, downsampling_->step_ms,
                                       AggregatesFor(downsampling_->aggregation), resolution});
  next_stretch_ = 0;
  std::optional<Sample> previous;
  if (downsampling_->is_counter_function() && times->first > kMinTime) {
    SB_ASSIGN_OR_RETURN(previous, LiveSampleBefore(times->first));
  }
  downsampler_.emplace(*downsampling_, previous);
  cursor_.Reset({}, {});
  return OkStatus();
}

StatusOr<SampleSpan> SeriesReader::Next() {
  if (!downsampling_) return NextRaw();
  SB_RETURN_IF_ERROR(interrupt_());
  points_.Clear();
  while (downsampler_ && points_.empty()) {
    SB_ASSIGN_OR_RETURN(const SampleSpan samples, NextRaw());
    downsampler_->Add(samples, points_);
    if (samples.empty()) SB_RETURN_IF_ERROR(OpenNextStretch());
  }
  return points_.span();
}

StatusOr<SampleSpan> SeriesReader::NextRaw() {
  SB_RETURN_IF_ERROR(interrupt_());
  SB_ASSIGN_OR_RETURN(const SampleSpan samples, cursor_.Next());
  if (!samples.empty()) WarnIfLossy(snapshot_.retention_state, samples.times[0], annotations_);
  return samples;
}

Status SeriesReader::OpenNextStretch() {
  if (next_stretch_ == plan_->parts().size()) {
    downsampler_->Finish(points_);
    downsampler_.reset();
    return OkStatus();
  }
  const TierPlan::Part& part = plan_->parts()[next_stretch_++];
  if (part.step == 0) {
    cursor_.Reset(snapshot_, part.times);
    return OkStatus();
  }
  storage::Buckets buckets;
  SB_RETURN_IF_ERROR(plan_->Read(part, annotations_, buckets));
  for (const storage::Bucket& bucket : buckets)
    downsampler_->Add(Clip(bucket, part.times), points_);
  return OkStatus();
}

StatusOr<std::optional<Sample>> SeriesReader::LiveSampleBefore(int64_t time) {
  SB_ASSIGN_OR_RETURN(const std::optional<Sample> last,
                      LiveRawSampleBefore(snapshot_, time, cursor_, interrupt_));
  if (snapshot_.retention_state == nullptr || downsampling_->resolution == 0 ||
      (last && last->time > snapshot_.retention_state->exact_floor())) {
    return last;
  }
  SB_ASSIGN_OR_RETURN(const std::optional<Sample> rolled_up,
                      plan_->LastInTiers({last ? last->time : kMinTime, time - 1}));
  return rolled_up ? rolled_up : last;
}

}  // namespace silverback::query
