#pragma once

#include <memory>

#include "silverback/base/mutex.h"
#include "silverback/storage/database_state.h"
#include "silverback/storage/maintenance/checkpoint_schedule.h"

namespace silverback::storage {

// Compacts one database: a checkpoint seals its blocks, applies its policies and truncates its log,
// and then its files are merged. Thread-safe; one compaction runs at a time.
class Compactor {
 public:
  explicit Compactor(DatabaseState& state)
      : state_(state), schedule_(state.clock.NowMs(), state.options.max_log_bytes) {}

  // Does as much as the schedule, the memory limit or damage asks for, which is usually nothing.
  Status CompactIfDue();
  // Seals every sample, and leaves as few files as their size limit allows.
  Status CompactFully();
  // Runs a checkpoint, unless the log is empty already.
  Status EmptyLog();

  // Hold it to keep compactions out.
  Mutex& mutex() ABSL_LOCK_RETURNED(mutex_) { return mutex_; }

 private:
  CheckpointSchedule::Backlog MeasureBacklog(const Retention& retention)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // These two return whether anything expired.
  StatusOr<bool> Checkpoint(const Retention& retention, size_t threads,
                            bool keeps_blocks_open = false) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  StatusOr<bool> CheckpointShards(const Retention& retention, size_t threads,
                                  bool keeps_blocks_open) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status Merge(MergeEffort effort, const Retention& retention, size_t threads)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  DatabaseState& state_;

  // Lock order: it comes before every other mutex of the database.
  Mutex mutex_;
  CheckpointSchedule schedule_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<const Policies> applied_policies_ ABSL_GUARDED_BY(mutex_);
  // The memory of the open blocks, as the last checkpoint left them.
  uint64_t open_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace silverback::storage
