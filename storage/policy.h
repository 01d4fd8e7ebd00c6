// What is kept of which series, and for how long. docs/policies.md explains them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/rollup/bucket.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::storage {

inline constexpr int64_t kForever = kMaxTime;

struct TierPolicy {
  int64_t step_ms = 0;
  int64_t keep_ms = kForever;
  Aggregates aggregates = kAllAggregates;
};

struct LossyPolicy {
  int64_t after_ms = 0;
  const codecs::RegisteredValueCodec* codec = nullptr;  // It must be a LossyCodec.
  codecs::ErrorBound bound;
};

struct Policy {
  // Returns the longest retention period among the raw samples and the tiers.
  int64_t LongestKeep() const;

  std::string match;  // `selector` as it was written.
  Selector selector;
  int64_t keep_ms = kForever;
  std::optional<codecs::CodecChoice> codec;
  // Each step divides the next, and a tier has no aggregate that the one before it lacks.
  std::vector<TierPolicy> tiers;
  std::optional<LossyPolicy> lossy;
};

using Policies = std::vector<Policy>;

// Returns the first policy that matches the series, or null.
const Policy* PolicyFor(const Policies& policies, std::string_view key);
// Two lists with the same hash give each series the policy at the same position. It is 0 for an
// empty list, and manifests store it.
uint64_t HashOfSelectors(const Policies& policies);

}  // namespace silverback::storage
