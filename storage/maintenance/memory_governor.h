#pragma once

#include <memory>
#include <span>

#include "silverback/storage/options.h"
#include "silverback/storage/series/series_quota.h"
#include "silverback/storage/shard_store.h"

namespace silverback::storage {

// Shares out the memory limit. docs/faults.md tells how. Thread-safe.
class MemoryGovernor {
 public:
  MemoryGovernor(MemoryOptions options, SeriesQuota& quota)
      : options_(std::move(options)), quota_(quota) {}

  // If memory is short, takes the oldest sealed blocks out of RAM; and if that is not enough, stops
  // new series.
  void EnforceLimit(std::span<ShardStore* const> stores);

  // What a recovery may still fill with sealed blocks.
  uint64_t RoomForSealed() const;

  // The size of the log stands for the samples that have come since the last checkpoint.
  bool WantsCheckpoint(uint64_t log_bytes) const { return log_bytes >= options_.limit / 12; }
  bool MustStallWrites(uint64_t log_bytes) const { return log_bytes >= options_.limit / 6; }
  bool WantsAllSealed(uint64_t open_bytes) const { return open_bytes >= options_.limit / 8; }

  // A merge holds several times its output.
  uint64_t MaxMergedBytes() const;
  size_t CapThreads(size_t wanted) const;

 private:
  uint64_t Tenths(uint64_t count) const { return options_.limit / 10 * count; }
  uint64_t ReleaseAndMeasure() const;

  const MemoryOptions options_;
  SeriesQuota& quota_;
};

}  // namespace silverback::storage
