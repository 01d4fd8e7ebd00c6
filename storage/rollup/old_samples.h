#pragma once

#include "silverback/storage/memory/shard.h"
#include "silverback/storage/rollup/retention_plan.h"

namespace silverback::storage {

// Moves the samples that retention cannot honour from `run` to the batch's refusals. Those are the
// ones that have expired already, and the ones that fall between the first and last sample of a
// bucket that has no source. The run must have its handle, and no checkpoint or deletion of the
// shard may run meanwhile.
Status RefuseOldSamples(const Shard& shard, const Retention& retention, WriteBatch& batch,
                        WriteBatch::Run& run);

// Refuses only the samples that have expired, which needs no shard. The run's key is canonical.
void RefuseExpiredSamples(const Retention& retention, WriteBatch& batch, WriteBatch::Run& run);

}  // namespace silverback::storage
