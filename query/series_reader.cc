#include "silverback/query/series_reader.h"

namespace silverback::query {

Status SeriesReader::Open(const storage::SeriesHandle& series, TimeRange range) {
  if (!downsampling_) {
    database_.Read(series, range, cursor_);
    return OkStatus();
  }
  downsampler_.reset();
  const std::optional<TimeRange> times = TimesOfBuckets(range, downsampling_->step_ms);
  if (!times) return OkStatus();
  std::optional<Sample> previous;
  if (downsampling_->counts_rises()) {
    SB_ASSIGN_OR_RETURN(previous, LiveSampleBefore(series, times->first));
  }
  downsampler_.emplace(*downsampling_, previous);
  database_.Read(series, *times, cursor_);
  return OkStatus();
}

StatusOr<SampleSpan> SeriesReader::Next() {
  SB_RETURN_IF_ERROR(interrupt_());
  if (!downsampling_) return cursor_.Next();
  points_.Clear();
  while (downsampler_ && points_.empty()) {
    SB_RETURN_IF_ERROR(interrupt_());
    SB_ASSIGN_OR_RETURN(const SampleSpan samples, cursor_.Next());
    downsampler_->Add(samples, points_);
    if (samples.empty()) {
      downsampler_->Finish(points_);
      downsampler_.reset();
    }
  }
  return points_.span();
}

StatusOr<std::optional<Sample>> SeriesReader::LiveSampleBefore(const storage::SeriesHandle& series,
                                                               int64_t time) {
  while (time > kMinTime) {
    SB_RETURN_IF_ERROR(interrupt_());
    database_.Read(series, {kMinTime, time - 1}, cursor_);
    SB_ASSIGN_OR_RETURN(const std::optional<Sample> last, cursor_.Last());
    if (!last || !IsStaleMarker(last->value)) return last;
    time = last->time;
  }
  return std::nullopt;
}

}  // namespace silverback::query
