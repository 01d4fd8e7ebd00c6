#include "silverback/query/scan/downsampler.h"

#include <algorithm>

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

}  // namespace

std::optional<TimeRange> TimesOfBuckets(TimeRange stamps, int64_t step_ms) {
  const int64_t first = BucketNumber(stamps.first, step_ms);
  const int64_t last = stamps.last / step_ms - (stamps.last % step_ms < 0 ? 1 : 0);
  if (first > last) return std::nullopt;
  int64_t earliest = 0;
  if (__builtin_sub_overflow(first * step_ms, step_ms - 1, &earliest)) earliest = kMinTime;
  return TimeRange{earliest, last * step_ms};
}

void Downsampler::Add(SampleSpan samples, Samples& points) {
  if (std::ranges::any_of(samples.values, IsStaleMarker)) {
    live_.Clear();
    for (size_t i = 0; i < samples.size(); ++i) {
      if (!IsStaleMarker(samples.values[i])) live_.Add(samples.times[i], samples.values[i]);
    }
    samples = live_.span();
  }
  for (size_t begin = 0, end = 0; begin < samples.size(); begin = end) {
    MoveTo(samples.times[begin], points);
    while (end < samples.size() && samples.times[end] <= *stamp_) ++end;
    AddToBucket(samples.Slice(begin, end));
  }
}

void Downsampler::Add(const storage::Bucket& rollup, Samples& points) {
  MoveTo(rollup.last.time, points);
  if (!spec_.is_counter_function()) return reducer_.Add(rollup);
  AddToBucket({{&rollup.first.time, 1}, {&rollup.first.value, 1}});
  if (rollup.first.time < rollup.last.time) reducer_.Add(std::array{rollup.increase()});
  previous_ = rollup.last;
}

void Downsampler::MoveTo(int64_t time, Samples& points) {
  if (stamp_ && time <= *stamp_) return;
  Finish(points);
  stamp_ = storage::StampOf(time, spec_.step_ms);
}

void Downsampler::AddToBucket(SampleSpan samples) {
  if (!spec_.is_counter_function()) {
    reducer_.Add(samples.values);
    return;
  }
  if (reducer_.empty()) rise_began_ = previous_ ? previous_->time : samples.times[0];
  rises_.clear();
  if (previous_) rises_.push_back(CounterRise(previous_->value, samples.values[0]));
  for (size_t i = 1; i < samples.size(); ++i) {
    rises_.push_back(CounterRise(samples.values[i - 1], samples.values[i]));
  }
  reducer_.Add(rises_);
  previous_ = Sample{samples.times.back(), samples.values.back()};
}

void Downsampler::Finish(Samples& points) {
  if (!stamp_ || reducer_.empty()) return;
  double value = reducer_.value();
  if (spec_.aggregation == Aggregation::kRate && previous_) {
    value /= static_cast<double>(Distance(rise_began_, previous_->time)) / 1000;
  }
  points.Add(*stamp_, value);
  reducer_ = Reducer(spec_.aggregation);
}

Status DownsamplingReader::Open(const storage::SeriesLocator& series, TimeRange stamps) {
  downsampler_.reset();
  const std::optional<TimeRange> times = TimesOfBuckets(stamps, spec_.step_ms);
  if (!times) return OkStatus();
  storage::FetchHints hints{WidenToResolution(*times, spec_.resolution)};
  if (spec_.is_counter_function()) hints.scope = storage::FetchHints::Scope::kAndSampleBefore;
  SB_RETURN_IF_ERROR(reader_.Open(series, hints));
  if (spec_.resolution == 0) SB_RETURN_IF_ERROR(reader_.WarnIfRolledUp(*times));
  last_time_ = times->last;
  return PlanFrom(times->first);
}

Status DownsamplingReader::PlanFrom(int64_t time) {
  request_ = {
      {time, last_time_}, spec_.step_ms, AggregatesFor(spec_.aggregation), spec_.resolution};
  reader_.Plan(request_, parts_);
  if (const std::optional<int64_t> finer = FinerDataFrom(parts_)) {
    // A counter's rise needs a step of finer data before it.
    const int64_t edge =
        storage::StampOf(*finer - (spec_.is_counter_function() ? 0 : 1), spec_.step_ms);
    request_.times.last = std::min(edge, last_time_);
    reader_.Plan(request_, parts_);
  }
  next_part_ = 0;
  std::optional<Sample> previous;
  if (spec_.is_counter_function() && time > kMinTime) {
    SB_ASSIGN_OR_RETURN(previous, reader_.LastLiveBefore(time, spec_.resolution));
  }
  downsampler_.emplace(spec_, previous);
  return OkStatus();
}

StatusOr<SampleSpan> DownsamplingReader::Next() {
  SB_RETURN_IF_ERROR(reader_.CheckInterrupt());
  points_.Clear();
  while (downsampler_ && points_.empty()) {
    SB_ASSIGN_OR_RETURN(const SampleSpan samples, reader_.Next());
    downsampler_->Add(samples, points_);
    if (samples.empty()) SB_RETURN_IF_ERROR(OpenNextPart());
  }
  return points_.span();
}

Status DownsamplingReader::OpenNextPart() {
  if (next_part_ == parts_.size()) {
    downsampler_->Finish(points_);
    downsampler_.reset();
    return request_.times.last < last_time_ ? PlanFrom(request_.times.last + 1) : OkStatus();
  }
  const TierPart& part = parts_[next_part_++];
  if (part.step == 0) {
    reader_.Seek(part.times);
    return OkStatus();
  }
  storage::Buckets buckets;
  SB_RETURN_IF_ERROR(reader_.ReadRollups(request_, part, buckets));
  for (const storage::Bucket& bucket : buckets)
    downsampler_->Add(Clip(bucket, part.times), points_);
  return OkStatus();
}

}  // namespace silverback::query
