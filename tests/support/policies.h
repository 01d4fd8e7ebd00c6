#pragma once

#include "silverback/base/clock.h"
#include "silverback/storage/policy.h"

namespace silverback::test {

using storage::kForever;
inline constexpr int64_t kDayMs = 24 * kHourMs;

// Returns a policy that matches every series.
inline storage::Policy Keep(int64_t raw_ms, std::vector<storage::TierPolicy> tiers = {}) {
  storage::Policy policy;
  policy.keep_ms = raw_ms;
  policy.tiers = std::move(tiers);
  return policy;
}

inline storage::Policy For(storage::Selector selector, storage::Policy policy) {
  policy.selector = std::move(selector);
  return policy;
}

inline storage::Policy WithLoss(storage::Policy policy, int64_t after_ms,
                                codecs::ValueCodecId codec, codecs::ErrorBound bound) {
  policy.lossy = {after_ms, codecs::FindCodec(codec), bound};
  return policy;
}

}  // namespace silverback::test
