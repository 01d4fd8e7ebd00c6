// What policies would do, without doing it.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/storage/memory/shard.h"
#include "silverback/storage/rollup/ageing_plan.h"

namespace silverback::storage {

struct PolicyEffect {
  uint64_t series = 0;
  std::vector<std::string> first_keys;  // In the order of their labels.
  uint64_t samples_deleted = 0;
  uint64_t buckets_deleted = 0;
  uint64_t series_deleted = 0;  // Of which nothing would be left.
  uint64_t samples_made_lossy = 0;
};

// `effects` has an entry for each policy, and a last one for the series that match none.
Status AddEffects(const Shard& shard, const Retention& retention, size_t max_keys,
                  const Interrupt& interrupt, std::vector<PolicyEffect>& effects);

}  // namespace silverback::storage
