#include "silverback/query/scan/downsampler.h"

#include <algorithm>

namespace silverback::query {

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

}  // namespace silverback::query
