#pragma once

#include <atomic>
#include <memory>
#include <span>

#include "silverback/storage/options.h"
#include "silverback/storage/series/series_quota.h"
#include "silverback/storage/shard_store.h"

namespace silverback::storage {

// Divides the memory limit among its uses, as docs/faults.md describes. Thread-safe.
class MemoryGovernor {
 public:
  MemoryGovernor(MemoryOptions options, SeriesQuota& quota)
      : options_(std::move(options)), quota_(quota) {}

  // If memory is short, evicts the oldest sealed files and index segments. If that is not enough,
  // makes the quota refuse new series.
  void EnforceLimit(std::span<ShardStore* const> stores);

  // If there is room, brings some of the newest files that are only on disk into RAM.
  void LoadEvicted(std::span<ShardStore* const> stores);
  // Returns the bytes that a recovery may still fill with sealed blocks.
  uint64_t RoomForSealed() const;

  // The size of the log stands for the samples that have come since the last checkpoint.
  bool WantsCheckpoint(uint64_t log_bytes) const { return log_bytes >= options_.limit / 12; }
  bool MustStallWrites(uint64_t log_bytes) const { return log_bytes >= options_.limit / 6; }
  bool WantsAllSealed(uint64_t open_bytes) const { return open_bytes >= options_.limit / 8; }

  // Returns the size limit of a merged file. A merge holds several times that in memory.
  uint64_t MaxMergedBytes() const;
  size_t CapThreads(size_t wanted) const;

 private:
  uint64_t Tenths(uint64_t count) const { return options_.limit / 10 * count; }
  uint64_t ReleaseAndMeasure() const;

  const MemoryOptions options_;
  SeriesQuota& quota_;
  std::atomic<int> loads_to_skip_ = 0;
};

}  // namespace silverback::storage
