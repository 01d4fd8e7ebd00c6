// Picks, for each part of a query's time, the raw samples or the tier that answers it.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "silverback/query/exec/annotations.h"
#include "silverback/query/windows/grid.h"
#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::query {

// The step of the one tier to read, or 0 for raw samples alone. Nothing lets the query choose.
using Resolution = std::optional<int64_t>;

// Takes "auto", "raw", or a step such as 5m.
StatusOr<Resolution> ParseResolution(std::string_view text);
Status CheckResolution(Resolution resolution);

// The times that are read for `range`: a pinned step takes whole buckets.
inline TimeRange WidenToResolution(TimeRange range, Resolution resolution) {
  return resolution.value_or(0) > 0 ? storage::WholeBuckets(range, *resolution) : range;
}

// What a query asks of a series.
struct TierRequest {
  TimeRange times;
  // The edges of its windows are multiples of this. 0 if only raw samples give the exact answer.
  int64_t alignment = 0;
  storage::Aggregates aggregates = 0;
  Resolution resolution = std::nullopt;
  bool prefers_raw = false;
};

// One series as a query reads it. Stretches are in order, and meet on edges of their buckets.
class TierPlan {
 public:
  struct Part {
    int64_t step;  // 0 for raw samples.
    TimeRange times;
  };

  // Borrows the snapshot, which must reach as far as the buckets of `request` do.
  TierPlan(const storage::SeriesSnapshot& snapshot, const TierRequest& request);

  std::span<const Part> parts() const { return parts_; }

  // Appends the part's buckets, but for those that lack what is needed, and warns of whatever
  // keeps them from giving the exact answer.
  Status Read(const Part& part, Annotations& annotations, storage::Buckets& out) const;

  // The newest sample in `range` that a tier remembers.
  StatusOr<std::optional<Sample>> LastInTiers(TimeRange range) const;

 private:
  const storage::SeriesSnapshot& snapshot_;
  const storage::RetentionState& age_;
  const TierRequest request_;
  std::vector<Part> parts_;
};

// For a reader of raw samples from `oldest` on. `age` may be null.
void WarnIfLossy(const storage::RetentionState* age, int64_t oldest, Annotations& annotations);
// For a reader that takes raw samples only.
Status WarnIfRolledUp(const storage::SeriesSnapshot& snapshot, TimeRange range,
                      Annotations& annotations);

// What a bucket's samples in `range` probably were, if they lay evenly in it. The two must overlap.
storage::Bucket Clip(const storage::Bucket& bucket, TimeRange range);

}  // namespace silverback::query
