// Computes what policies would do, without doing it.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/storage/index/index_snapshot.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/rollup/policy_effect.h"
#include "silverback/storage/rollup/retention_plan.h"

namespace silverback::storage {

// `effects` has an entry for each policy, and a last one for the series that match none.
Status AddEffects(const Shard& shard, const IndexSnapshot& index, const Retention& retention,
                  size_t max_keys, const Interrupt& interrupt, std::vector<PolicyEffect>& effects);

}  // namespace silverback::storage
