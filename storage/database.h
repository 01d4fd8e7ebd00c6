#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "silverback/storage/checkpoint_schedule.h"
#include "silverback/storage/data_folder.h"
#include "silverback/storage/index/matcher.h"
#include "silverback/storage/log/log_reader.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/memory_governor.h"
#include "silverback/storage/options.h"
#include "silverback/storage/rollup/dry_run.h"
#include "silverback/storage/series_cursor.h"
#include "silverback/storage/shard_store.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

// What has happened since the database was opened.
struct Activity {
  std::atomic<uint64_t> accepted_samples = 0;
  std::array<std::atomic<uint64_t>, kRefusalReasonCount> refused_samples{};
  std::atomic<uint64_t> checkpoints = 0;
  std::atomic<uint64_t> maintenance_failures = 0;
};

// All the series of one data folder. Thread-safe.
class Database {
 public:
  // Returns once everything that was ever acknowledged can be read. `fs` and `clock` must outlive
  // the database.
  static StatusOr<std::unique_ptr<Database>> Open(Options options, FileSystem& fs,
                                                  const Clock& clock);

  // Loses nothing, but leaves the log for the next Open to replay, unless Close came first.
  ~Database();

  // Stores the batch's valid samples and returns their number; the others are added to its
  // refusals. On success they are visible and in the log. After an error any of them may be stored.
  StatusOr<uint64_t> Write(WriteBatch& batch);

  // The series that match, with or without samples, in the order of their labels.
  StatusOr<std::vector<SeriesRef>> Select(const Selector& selector,
                                          const Interrupt& interrupt = NeverInterrupt) const;
  // The same within one shard, in no order, and without those that are plainly not in `range`.
  StatusOr<std::vector<SeriesRef>> SelectInShard(uint32_t shard, const Selector& selector,
                                                 TimeRange range,
                                                 const Interrupt& interrupt = NeverInterrupt) const;

  // With the number of the shard's series that have it.
  void ForEachLabelInShard(uint32_t shard, LabelIndex::LabelVisitor visit) const {
    shards_[shard]->ForEachLabel(visit);
  }

  SeriesSnapshot Snapshot(const SeriesHandle& series, TimeRange range) const {
    return shards_[series.shard]->Snapshot(series, range);
  }
  // Points `cursor` at the raw samples that the series now has in `range`.
  void Read(const SeriesHandle& series, TimeRange range, SeriesCursor& cursor) const;

  // Durable on success.
  StatusOr<Deletion> Delete(const Selector& selector, TimeRange range);
  // As a guard against slips, Delete takes only a selector that needs some label to be present.
  static Status CheckDeletable(const Selector& selector);

  // They take effect with the next Maintain or Compact.
  void SetPolicies(Policies policies);
  std::shared_ptr<const Policies> policies() const;
  // What Compact would do under `policies`: an entry for each, and one for the other series.
  StatusOr<std::vector<PolicyEffect>> Preview(Policies policies, size_t most_keys,
                                              const Interrupt& interrupt = NeverInterrupt);
  RetentionTime retention_time() { return retention_clock_.Now(); }

  // Seals everything written so far, cuts the log, applies the policies, and merges the files.
  Status Compact();

  // Makes a data folder with all that has been acknowledged, inside this one, and returns its path.
  // Without a name it is named after the time.
  StatusOr<std::string> CreateSnapshot(std::string name);

  // The background jobs. Maintain does the work of Compact where that is due.
  Status SyncLog();
  Status Maintain();
  void RelieveMemory() { governor_.Relieve(stores_); }

  // Stops the background jobs and empties the log. No write may run beside it or follow.
  Status Close();

  StorageStats Stats() const;
  const Activity& activity() const { return activity_; }
  const DamageLedger& damage() const { return ledger_; }
  // An error while writes are refused.
  Status write_status() const { return log_->status(); }
  uint32_t shard_count() const { return folder_.shard_count(); }
  uint64_t memory_limit() const { return options_.memory.limit; }
  const Clock& clock() const { return clock_; }

 private:
  Database(Options options, FileSystem& fs, const Clock& clock, DataFolder folder);

  // database_recovery.cc
  using Recoveries = std::vector<std::optional<ShardRecovery>>;
  Status Recover(Damages found);
  Status LoadShards(Recoveries& recoveries, Damages& found);
  StatusOr<SegmentSizes> ReplayLog(uint64_t first_segment, Recoveries& recoveries);
  Status ReplaySegment(const LogSegment& segment, Recoveries& recoveries);
  Status SealReplayed(uint64_t segment, const Recoveries& recoveries);
  void NoteDamage(const Damages& found);

  void MaintainAndReport();
  Status AwaitRoom() const;
  // That a sample may have.
  int64_t LatestTime() const;
  void StartBackgroundJobs();
  Retention CurrentRetention();
  Retention RoutineRetention();
  // These require `maintenance_mutex_`.
  // A checkpoint returns whether anything expired.
  StatusOr<bool> Checkpoint(const Retention& retention, size_t threads);
  StatusOr<bool> CheckpointShards(const Retention& retention, size_t threads);
  Status Merge(MergeEffort effort, const Retention& retention, size_t threads);

  const Options options_;
  FileSystem& fs_;
  const Clock& clock_;
  const DataFolder folder_;
  DamageLedger ledger_;
  SeriesQuota quota_;
  MemoryGovernor governor_;
  std::vector<std::unique_ptr<ShardStore>> stores_;
  std::vector<Shard*> shards_;
  std::unique_ptr<LogWriter> log_;
  Activity activity_;
  std::atomic<bool> has_deletions_ = false;  // Since the last checkpoint.

  RetentionClock retention_clock_;
  mutable std::mutex policies_mutex_;
  std::shared_ptr<const Policies> policies_;

  std::mutex maintenance_mutex_;
  std::shared_ptr<const Policies> applied_policies_;
  CheckpointSchedule schedule_;
  bool needs_repair_ = false;
  uint64_t open_bytes_ = 0;  // As the last checkpoint left them.

  // Last, so that they stop before the rest is destroyed.
  std::jthread sync_thread_;
  std::jthread memory_thread_;
  std::jthread maintenance_thread_;
};

}  // namespace silverback::storage
