#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/storage/data_folder.h"
#include "silverback/storage/log/position_tracker.h"
#include "silverback/storage/maintenance/maintenance.h"
#include "silverback/storage/maintenance/retention_clock.h"
#include "silverback/storage/maintenance/silence_detector.h"
#include "silverback/storage/options.h"
#include "silverback/storage/shard_store.h"

namespace silverback::storage {

// The parts of an open data folder. Recovery fills them, Database writes to and reads from them,
// and Compactor keeps their files in shape. After recovery, each part is thread-safe.
class DatabaseState {
 public:
  DatabaseState(Options options, FileSystem& fs, const Clock& clock, Maintenance& maintenance,
                DataFolder folder);

  void SetPolicies(Policies policies);
  std::shared_ptr<const Policies> policies() const;
  // Returns the retention for a write or a requested compaction, which is exact to the millisecond.
  Retention CurrentRetention();
  // Returns the retention for a background checkpoint, which covers only finished windows and may
  // expire data late.
  Retention RoutineRetention();

  // Logs the damage, has queries warn of it, and makes a checkpoint due to repair it.
  void RecordDamage(const DamageList& found);
  // Salvages the files in which reads have found damage, and records it.
  Status SalvageIfDamaged(ShardStore& store);

  // Estimates the size of all the process's logs, as if each database had a log as long as this
  // one.
  uint64_t LogPressure() const { return log->total_bytes() * maintenance.database_count(); }
  // Sums Shard::histogram_growth.
  uint64_t HistogramGrowth() const;
  // Estimates in the same way the memory that writes have taken since the last checkpoint.
  uint64_t MemoryPressure() const {
    return LogPressure() + HistogramGrowth() * maintenance.database_count();
  }
  void AddTo(StorageStats& stats) const;
  void ListStores(std::vector<ShardStore*>& out) const;

  const Options options;
  FileSystem& fs;
  const Clock& clock;
  Maintenance& maintenance;
  const DataFolder folder;
  DamageRegistry damage;
  RetentionClock retention_clock;
  std::vector<std::unique_ptr<ShardStore>> stores;
  std::vector<Shard*> shards;      // Each belongs to the store with the same index.
  std::unique_ptr<LogWriter> log;  // Null until recovery has read the old log.
  PositionTracker position;
  SilenceDetector silence;
  std::atomic<bool> has_deletions = false;  // A checkpoint resets it.
  std::atomic<bool> needs_repair = false;

 private:
  mutable Mutex policies_mutex_;
  std::shared_ptr<const Policies> policies_ ABSL_GUARDED_BY(policies_mutex_);
};

}  // namespace silverback::storage
