#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/query/scan/series_reader.h"
#include "silverback/query/windows/reducers.h"

namespace silverback::query {

struct Downsampling {
  int64_t step_ms = 0;  // Positive.
  Aggregation aggregation = Aggregation::kAvg;
  Resolution resolution = std::nullopt;

  bool is_counter_function() const {
    return aggregation == Aggregation::kIncrease || aggregation == Aggregation::kRate;
  }
};

// Returns the times covered by the buckets whose stamps lie in `stamps`, if there are any.
std::optional<TimeRange> TimesOfBuckets(TimeRange stamps, int64_t step_ms);

// Turns one series' samples, as they stream by, into one point for each bucket that has any. The
// bucket stamped t, a multiple of the step, covers (t - step, t]. Stale markers are skipped.
class Downsampler {
 public:
  // `previous` is the sample before the first bucket, from which a counter's rise is measured.
  Downsampler(Downsampling spec, std::optional<Sample> previous)
      : spec_(spec), reducer_(spec.aggregation), previous_(previous) {}

  // Appends the buckets that `samples` complete. Their times must lie in some TimesOfBuckets().
  void Add(SampleSpan samples, Samples& points);
  // A rollup goes whole into the bucket of its last sample.
  void Add(const storage::Bucket& rollup, Samples& points);
  // Appends the last bucket.
  void Finish(Samples& points);

 private:
  void MoveTo(int64_t time, Samples& points);
  void AddToBucket(SampleSpan samples);

  Downsampling spec_;
  std::optional<int64_t> stamp_;
  Reducer reducer_;
  std::optional<Sample> previous_;
  int64_t rise_began_ = 0;
  Samples live_;
  std::vector<double> rises_;
};

// Downsamples the series that a SeriesReader reads. It takes rollups where they are faster than raw
// samples, or all that is left.
class DownsamplingReader {
 public:
  // Borrows `reader`.
  DownsamplingReader(SeriesReader& reader, Downsampling spec) : reader_(reader), spec_(spec) {}

  // `stamps` picks the buckets by their stamps.
  Status Open(const storage::SeriesLocator& series, TimeRange stamps);
  // Returns the next points, valid until the next call. There are none at the end, or before Open.
  StatusOr<SampleSpan> Next();

 private:
  // Plans up to `last_time_`, or only up to where finer data begins. See TierPart::finer_from.
  Status PlanFrom(int64_t time);
  Status OpenNextPart();

  SeriesReader& reader_;
  const Downsampling spec_;
  int64_t last_time_ = 0;
  TierRequest request_;
  std::vector<TierPart> parts_;
  size_t next_part_ = 0;
  std::optional<Downsampler> downsampler_;  // Empty once the series is finished.
  Samples points_;
};

}  // namespace silverback::query
