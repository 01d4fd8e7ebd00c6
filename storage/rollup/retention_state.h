#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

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

  // Up to this time, some bucket may have nothing left to be computed from.
  int64_t sourceless_until() const {
    int64_t time = kMinTime;
    for (const Tier& tier : tiers) {
      if (exact_floor() != kMinTime) time = std::max(time, StampOf(exact_floor(), tier.step));
    }
    return time;
  }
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

}  // namespace silverback::storage
