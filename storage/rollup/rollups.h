// A shard's rollup files, and what policies have done to each of its series.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <algorithm>
#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "silverback/storage/files/sealed_file.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::storage {

// Returns the times after `floor`. A floor is the newest time at which a policy has deleted or
// degraded data, or kMinTime if it has not. A tier that is dropped has the floor kMaxTime, and no
// time lies above that.
constexpr TimeRange Above(int64_t floor) {
  if (floor == kMaxTime) return {kMaxTime, kMinTime};
  return {floor == kMinTime ? floor : floor + 1, kMaxTime};
}

// Stands for the raw samples where a tier's step is expected.
inline constexpr int64_t kRawStep = 0;

struct Tier {
  int64_t step = 0;
  // Above the floor, the tier covers every sealed sample of the series, and every expired sample
  // that any tier still covers.
  int64_t floor = kMinTime;
  Aggregates aggregates = kAllAggregates;

  auto operator<=>(const Tier&) const = default;
};

// What policies have done to one series. It outlives the policies, as the data does.
struct RetentionState {
  // Returns null if the series has no tier with this step.
  const Tier* TierOf(int64_t step) const {
    const auto found = std::ranges::find(tiers, step, &Tier::step);
    return found == tiers.end() ? nullptr : &*found;
  }
  // Above this floor, raw samples are complete and exact.
  int64_t exact_floor() const { return std::max(raw_floor, lossy_floor); }

  auto operator<=>(const RetentionState&) const = default;

  // Raw samples up to this time have expired. It is kept only for a series with tiers.
  int64_t raw_floor = kMinTime;
  // Sealed samples up to this time have been through a lossy codec once, with an error within one
  // of the two bounds below.
  int64_t lossy_floor = kMinTime;
  double error_amount = 0;
  double error_share = 0;
  std::vector<Tier> tiers;  // They are ordered by rising step.
};

// Series with equal states share one object. A series that retention has not touched has no entry.
using RetentionStates = absl::flat_hash_map<SeriesId, std::shared_ptr<const RetentionState>>;

// A shard replaces this object rather than change it, so a reader that holds one needs no lock.
struct Rollups {
  // Returns null for a series that retention has not touched.
  const RetentionState* RetentionStateOf(SeriesId id) const {
    const auto found = retention_states->find(id);
    return found == retention_states->end() ? nullptr : found->second.get();
  }

  std::shared_ptr<const RetentionStates> retention_states = std::make_shared<RetentionStates>();
  // The files of each tier, by its step. Their tombstones are ranges of bucket stamps.
  std::map<int64_t, SealedFiles> files;
  // The ranges deleted from series with tiers since the last checkpoint. The files do not reflect
  // them yet.
  Tombstones deleted;
};

}  // namespace silverback::storage
