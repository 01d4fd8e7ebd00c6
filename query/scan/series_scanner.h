#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "silverback/query/exec/budget.h"
#include "silverback/query/windows/grid.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::query {

// The samples of one series as two borrowed columns. Values that lie on a line are not spelled out.
struct SeriesView {
  std::span<const int64_t> times;
  std::span<const double> values;  // Empty if there is a line.
  std::optional<codecs::Line> line = std::nullopt;
  // Equal, and not 0, for two views of one scanner only if they have the same times.
  uint64_t times_version = 0;

  double At(size_t index) const { return line ? line->At(index) : values[index]; }
  bool is_constant() const { return line && line->step == 0; }
  Samples Copy() const;
};

// Reads one whole series after another, decoding as little as it can: series that were scraped
// together have the same times, and most are constant or rise evenly. Not thread-safe.
class SeriesScanner {
 public:
  explicit SeriesScanner(UsageCounter& usage) : usage_(usage), reservation_(usage.budget()) {}

  // Each result is valid until the next call.
  StatusOr<SeriesView> Scan(storage::SeriesSnapshot snapshot, TimeRange range);
  // `view` may be the last result.
  StatusOr<SeriesView> WithoutStaleMarkers(const SeriesView& view);
  // The values that are present, as samples at their steps.
  StatusOr<SeriesView> FromRow(Grid grid, ConstRow row);

 private:
  StatusOr<SeriesView> ScanBlocks(TimeRange range, size_t count);
  StatusOr<SeriesView> ScanMerged();
  bool HasTimesOfBlocks(TimeRange range) const;
  Status DecodeTimes(TimeRange range, size_t count);
  std::optional<codecs::Line> CommonLine() const;
  template <typename TimeAt>
  StatusOr<SeriesView> KeepLive(ConstRow values, const TimeAt& time_at);
  Status Reserve(size_t samples);

  UsageCounter& usage_;
  MemoryReservation reservation_;
  storage::SeriesCursor cursor_;
  std::vector<codecs::Block> blocks_;

  // The encoded form of `times_`, with the range that gave `in_range_`.
  std::vector<codecs::TimeColumn> time_columns_;
  Bytes time_bytes_;
  TimeRange times_range_;
  uint64_t times_version_ = 0;
  std::vector<int64_t> times_;
  IndexRange in_range_;

  std::vector<double> values_;
  Samples merged_;
  Samples live_;
};

}  // namespace silverback::query
