#pragma once

#include <cstdint>
#include <span>

#include "silverback/storage/log/log_writer.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

void RefuseFutureSamples(WriteBatch& batch, int64_t latest_time);

// Takes the runs of a shard that Shard::Append will not take unscreened.
using AppendOld = absl::FunctionRef<Status(uint32_t shard, Shard::RunIndexes picked)>;

// Checks a batch, splits it by shard and stores it, queueing its records in `log`. Samples after
// `latest_time` and series with bad labels go to the batch's refusals. Returns how many samples
// were stored. Runs keep their positions, and those that were stored get their handles.
StatusOr<uint64_t> StoreBatch(WriteBatch& batch, int64_t latest_time,
                              std::span<Shard* const> shards, LogWriter& log, AppendOld append_old);

}  // namespace silverback::storage
