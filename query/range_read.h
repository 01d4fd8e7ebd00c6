#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/query/scan/downsampler.h"
#include "silverback/query/sorted_selection.h"

namespace silverback::query {

struct Grouping {
  std::vector<std::string> labels;
  Aggregation aggregation = Aggregation::kSum;  // It must be min, max, sum, count or avg.
};

// The kinds of sample that a reader understands. It gets a warning if others are left out.
enum class SampleKinds : uint8_t { kFloats, kFloatsAndHistograms };
inline constexpr const char* kHistogramsLeftOut =
    "native histograms are left out, as the request does not set include_histograms";

struct RangeRead {
  storage::Selector selector;
  TimeRange range;
  std::optional<Downsampling> downsampling;
  std::optional<Grouping> grouping;          // It requires `downsampling`.
  SampleKinds kinds = SampleKinds::kFloats;  // Downsampling gives only floats.
};

// Some points of the series `key`. The next slice may have more of them.
struct SeriesSlice {
  bool empty() const { return points.empty() && histograms.empty(); }

  std::string_view key;
  SampleSpan points;
  HistogramSpan histograms = {};
};

// A result that is computed as it is read, so that its size does not matter. Series come in the
// order of their labels, and each is fetched when the stream reaches it. Not thread-safe.
class SampleStream {
 public:
  virtual ~SampleStream() = default;

  // The slice is valid until the next call. An empty one marks the end.
  virtual StatusOr<SeriesSlice> Next() = 0;

  // These apply to the slices that have been returned so far.
  Annotations annotations;
};

// `budget` bounds only the memory of a stream, and must outlive it.
StatusOr<std::unique_ptr<SampleStream>> RunRangeRead(const storage::SeriesSource& source,
                                                     const RangeRead& query,
                                                     Interrupt interrupt = NeverInterrupt,
                                                     Budget& budget = Budget::Unlimited());

// Streams the newest sample in `range` of each selected series.
StatusOr<std::unique_ptr<SampleStream>> ReadLastSamples(const storage::SeriesSource& source,
                                                        const storage::Selector& selector,
                                                        TimeRange range,
                                                        Interrupt interrupt = NeverInterrupt,
                                                        Budget& budget = Budget::Unlimited(),
                                                        SampleKinds kinds = SampleKinds::kFloats);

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
  BlockStream(const storage::SeriesSource& source, SortedSelection series, TimeRange range,
              SampleKinds kinds, Interrupt interrupt = NeverInterrupt)
      : series_(std::move(series)),
        range_(range),
        kinds_(kinds),
        reader_(source, std::move(interrupt)) {}

  // Returns the next block, valid until the next call, and nothing at the end.
  StatusOr<std::optional<SeriesBlock>> Next();

  // These apply to the blocks that have been returned so far.
  Annotations annotations;

 private:
  StatusOr<std::optional<codecs::Block>> NextOfMixedSeries();

  SortedSelection series_;
  const TimeRange range_;
  const SampleKinds kinds_;
  SeriesReader reader_;
  std::string_view key_;
  // These serve a series that has histograms.
  MixedSpan unencoded_;
  Bytes encoded_;
};

}  // namespace silverback::query
