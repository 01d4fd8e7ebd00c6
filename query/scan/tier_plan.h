// Picks, for each part of a query's time, the raw samples or the tier that answers it.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "silverback/query/windows/grid.h"
#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::query {

// The step of the one tier to read, or 0 for raw samples alone. If it is empty, PlanTiers chooses.
using Resolution = std::optional<int64_t>;

// Takes "auto", "raw", or a step such as 5m.
StatusOr<Resolution> ParseResolution(std::string_view text);
Status CheckResolution(Resolution resolution);

// Returns the times that are read for `range`. If a tier is requested, those are whole buckets.
inline TimeRange WidenToResolution(TimeRange range, Resolution resolution) {
  return resolution.value_or(0) > 0 ? storage::WholeBuckets(range, *resolution) : range;
}

// What a query needs of a series that may have rollups.
struct TierRequest {
  // Returns whether each window of the query is made of whole buckets of this step.
  bool IsAlignedTo(int64_t step) const { return alignment != 0 && alignment % step == 0; }

  TimeRange times;
  // The edges of the query's windows are multiples of this. It is 0 if only raw samples give the
  // exact answer.
  int64_t alignment = 0;
  storage::Aggregates aggregates = 0;
  Resolution resolution = std::nullopt;
  // If set, stale markers are read too. A tier is then read only where the raw samples have
  // expired, because buckets that release 1 stored lack the markers.
  bool looks_back = false;
  // It takes the place of `alignment` for buckets of histograms, which answer more exactly. It has
  // no say in the choice of tiers.
  std::optional<int64_t> histogram_alignment = std::nullopt;
};

// A range of time, and the tier to read it from.
struct TierPart {
  int64_t step;  // 0 for raw samples.
  TimeRange times;
  // A part runs on to the edge of a bucket, though finer data may begin before that. If the part
  // gives only estimates, this is where the finer data begins: the windows from there on get a
  // better answer from a request of their own.
  std::optional<int64_t> finer_from = std::nullopt;
};

// Replaces `parts` with those that cover the request's times. They are in order of time, and meet
// on the edges of their buckets.
void PlanTiers(const storage::RetentionState& retention, const TierRequest& request,
               std::vector<TierPart>& parts);
// Returns the earliest `finer_from` of the parts.
std::optional<int64_t> FinerDataFrom(std::span<const TierPart> parts);

// Estimates the part of a bucket that lies in `range`, assuming that its samples were evenly
// spaced. The bucket must overlap the range.
storage::Bucket Clip(const storage::Bucket& bucket, TimeRange range);
storage::HistogramBucket Clip(const storage::HistogramBucket& bucket, TimeRange range);

}  // namespace silverback::query
