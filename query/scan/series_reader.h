#pragma once

#include <optional>

#include "silverback/base/interrupt.h"
#include "silverback/query/scan/downsampler.h"
#include "silverback/query/scan/tier_plan.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::query {

// The part of a series that a copy must hold for a reader with that hints. `snapshot` meets it.
StatusOr<TimeRange> TimesThatMeet(storage::FetchHints hints,
                                  const storage::SeriesSnapshot& snapshot,
                                  storage::SeriesCursor& cursor, const Interrupt& interrupt);

// Reads one series after another, raw or downsampled, a block's worth at a time. Downsampling uses
// rollups where they are faster or all that is left.
class SeriesReader {
 public:
  SeriesReader(const storage::SeriesSource& source, std::optional<Downsampling> downsampling,
               Interrupt interrupt, Annotations& annotations)
      : source_(source),
        downsampling_(downsampling),
        interrupt_(std::move(interrupt)),
        annotations_(annotations) {}

  // With downsampling, `range` picks buckets by their stamps.
  Status Open(const storage::SeriesLocator& series, TimeRange range);

  // The next points, valid until the next call. Empty at the end, and before any Open.
  StatusOr<SampleSpan> Next();

 private:
  StatusOr<SampleSpan> NextRaw();
  Status OpenNextStretch();
  StatusOr<std::optional<Sample>> LiveSampleBefore(int64_t time);

  const storage::SeriesSource& source_;
  const std::optional<Downsampling> downsampling_;
  const Interrupt interrupt_;
  Annotations& annotations_;
  storage::SeriesSnapshot snapshot_;
  std::optional<TierPlan> plan_;
  size_t next_stretch_ = 0;
  storage::SeriesCursor cursor_;
  std::optional<Downsampler> downsampler_;
  Samples points_;
};

}  // namespace silverback::query
