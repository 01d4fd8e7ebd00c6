// What policies have made of a shard: its rollup files, and how far each series has aged.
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

// A floor is the newest time of which something has been given up, or kMinTime if nothing has.
// Nothing lies above kMaxTime, the floor of a tier that is dropped.
constexpr TimeRange Above(int64_t floor) {
  if (floor == kMaxTime) return {kMaxTime, kMinTime};
  return {floor == kMinTime ? floor : floor + 1, kMaxTime};
}

// Stands for the raw samples where a tier's step is expected.
inline constexpr int64_t kRawStep = 0;

struct Tier {
  int64_t step = 0;
  // Above it, the tier sums up every sealed sample of the series, and every expired one that any
  // tier remembers.
  int64_t floor = kMinTime;
  Aggregates aggregates = kAllAggregates;

  auto operator<=>(const Tier&) const = default;
};

// The history of one series under policies. It outlives them, as the data does.
struct RetentionState {
  // Null if there is no such tier.
  const Tier* TierOf(int64_t step) const {
    const auto found = std::ranges::find(tiers, step, &Tier::step);
    return found == tiers.end() ? nullptr : &*found;
  }
  // Above it, raw samples are whole and exact.
  int64_t exact_floor() const { return std::max(raw_floor, lossy_floor); }

  auto operator<=>(const RetentionState&) const = default;

  int64_t raw_floor = kMinTime;  // It matters, and is kept, only where there are tiers.
  // Sealed samples up to it have been through a lossy codec, once, with at most one of these
  // bounds.
  int64_t lossy_floor = kMinTime;
  double error_amount = 0;
  double error_share = 0;
  std::vector<Tier> tiers;  // By rising step.
};

// Series of one policy are alike, and share an RetentionState. One that has none to tell is left
// out.
using RetentionStates = absl::flat_hash_map<SeriesId, std::shared_ptr<const RetentionState>>;

// A shard replaces its rollups rather than change it.
struct Rollups {
  // Null if there is none.
  const RetentionState* RetentionStateOf(SeriesId id) const {
    const auto found = retention_states->find(id);
    return found == retention_states->end() ? nullptr : found->second.get();
  }

  std::shared_ptr<const RetentionStates> retention_states = std::make_shared<RetentionStates>();
  // By step. Tombstones there are ranges of stamps.
  std::map<int64_t, SealedFiles> files;
  // What the log has deleted from series with tiers since the last checkpoint.
  Tombstones deleted;
};

}  // namespace silverback::storage
