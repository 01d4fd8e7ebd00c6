#pragma once

#include "silverback/storage/memory/shard.h"
#include "silverback/storage/rollup/retention_plan.h"

namespace silverback::storage {

// Takes the samples out of `run` that retention cannot honour, and adds them to the batch's
// refusals: those that have expired already, and those that fall among the samples of a bucket that
// can no longer tell them apart. No checkpoint or deletion of the shard may run meanwhile.
Status RefuseOldSamples(const Shard& shard, const Retention& retention, WriteBatch& batch,
                        WriteBatch::Run& run);

// Refuses only the samples that have expired, which needs no shard. The run's key is canonical.
void RefuseExpiredSamples(const Retention& retention, WriteBatch& batch, WriteBatch::Run& run);

}  // namespace silverback::storage
