#pragma once

#include <optional>

#include "silverback/query/downsampler.h"
#include "silverback/storage/database.h"
#include "silverback/storage/interrupt.h"

namespace silverback::query {

// Reads one series after another, raw or downsampled, a block's worth at a time.
class SeriesReader {
 public:
  SeriesReader(const storage::Database& database, std::optional<Downsampling> downsampling,
               Interrupt interrupt)
      : database_(database), downsampling_(downsampling), interrupt_(std::move(interrupt)) {}

  // With downsampling, `range` picks buckets by their stamps.
  Status Open(const storage::SeriesHandle& series, TimeRange range);

  // The next points, valid until the next call. Empty at the end, and before any Open.
  StatusOr<SampleSpan> Next();

 private:
  StatusOr<std::optional<Sample>> LiveSampleBefore(const storage::SeriesHandle& series,
                                                   int64_t time);

  const storage::Database& database_;
  const std::optional<Downsampling> downsampling_;
  const Interrupt interrupt_;
  storage::SeriesCursor cursor_;
  std::optional<Downsampler> downsampler_;
  Samples points_;
};

}  // namespace silverback::query
