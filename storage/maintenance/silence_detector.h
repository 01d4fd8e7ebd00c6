#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/series/series_quota.h"

namespace silverback::storage {

// Decides which series of a database are silent, and counts them when there may be many.
// Thread-safe.
class SilenceDetector {
 public:
  struct Count {
    uint64_t silent = 0;
    uint64_t live = 0;
  };

  // It borrows its arguments.
  SilenceDetector(const std::vector<Shard*>& shards, const Clock& clock, SeriesQuota& quota)
      : shards_(shards), clock_(clock), quota_(quota) {}
  ~SilenceDetector() { Reset(/*checkpoints_fail=*/false); }

  Silence Rule() const;
  // Call it often: it ends the shards' periods, and is cheap unless it counts.
  Count Update();
  // Call it after a checkpoint. While those fail, no series counts as silent, since none is about
  // to end.
  void Reset(bool checkpoints_fail);

 private:
  void SetSilent(uint64_t silent) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::vector<Shard*>& shards_;
  const Clock& clock_;
  SeriesQuota& quota_;

  // Lock order: Compactor::mutex_, this one, and then a shard's or the quota's.
  Mutex mutex_;
  uint64_t silent_ ABSL_GUARDED_BY(mutex_) = 0;
  bool checkpoints_fail_ ABSL_GUARDED_BY(mutex_) = false;
  // The steady time of the last count for a full quota, if there was one since the last checkpoint.
  std::optional<int64_t> counted_at_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::storage
