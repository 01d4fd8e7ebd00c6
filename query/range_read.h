#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/scan/downsampler.h"

namespace silverback::query {

struct Grouping {
  std::vector<std::string> labels;
  Aggregation aggregation = Aggregation::kSum;  // It must be min, max, sum, count or avg.
};

struct RangeRead {
  storage::Selector selector;
  TimeRange range;
  std::optional<Downsampling> downsampling;
  std::optional<Grouping> grouping;  // It requires `downsampling`.
};

// Some points of the series `key`. The next slice may have more of them.
struct SeriesSlice {
  std::string_view key;
  SampleSpan points;
};

// A result that is computed as it is read, so that its size does not matter. Series come in the
// order of their labels, and each is fetched when the stream reaches it. Not thread-safe.
class SampleStream {
 public:
  virtual ~SampleStream() = default;

  // The points are valid until the next call, and the key for as long as the stream lives. A slice
  // without points marks the end.
  virtual StatusOr<SeriesSlice> Next() = 0;

  // These apply to the slices that have been returned so far.
  Annotations annotations;
};

StatusOr<std::unique_ptr<SampleStream>> RunRangeRead(const storage::SeriesSource& source,
                                                     const RangeRead& query,
                                                     Interrupt interrupt = NeverInterrupt);

// Streams the newest sample in `range` of each selected series.
StatusOr<std::unique_ptr<SampleStream>> ReadLastSamples(const storage::SeriesSource& source,
                                                        const storage::Selector& selector,
                                                        TimeRange range,
                                                        Interrupt interrupt = NeverInterrupt);

// One compressed block of the series `key`.
struct SeriesBlock {
  std::string_view key;
  codecs::Block block;
  bool starts_series = false;
};

// Reads the raw samples of some series in `range` as compressed blocks, one series after another.
// A stored block that needs no change is passed on without being decoded. Not thread-safe.
class BlockStream {
 public:
  BlockStream(const storage::SeriesSource& source, std::vector<storage::SeriesRef> series,
              TimeRange range, Interrupt interrupt = NeverInterrupt)
      : series_(std::move(series)), range_(range), reader_(source, std::move(interrupt)) {}

  // Returns the next block, valid until the next call, and nothing at the end.
  StatusOr<std::optional<SeriesBlock>> Next();

 private:
  const std::vector<storage::SeriesRef> series_;
  const TimeRange range_;
  SeriesReader reader_;
  size_t opened_ = 0;
};

}  // namespace silverback::query
