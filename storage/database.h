#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "silverback/storage/commons.h"
#include "silverback/storage/data_folder.h"
#include "silverback/storage/log/log_reader.h"
#include "silverback/storage/maintenance/checkpoint_schedule.h"
#include "silverback/storage/maintenance/memory_governor.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/options.h"
#include "silverback/storage/read/series_source.h"
#include "silverback/storage/rollup/dry_run.h"
#include "silverback/storage/series/matcher.h"
#include "silverback/storage/shard_store.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

// All the series of one data folder. Thread-safe.
class Database final : public SeriesSource {
 public:
  // Returns once everything that was ever acknowledged can be read. `fs` and `clock` must outlive
  // the database. Without `commons` it has its own.
  static StatusOr<std::unique_ptr<Database>> Open(Options options, FileSystem& fs,
                                                  const Clock& clock,
                                                  std::shared_ptr<Commons> commons = nullptr);

  // Loses nothing, but leaves the log for the next Open to replay, unless Close came first.
  ~Database() override;

  // Stores the batch's valid samples and returns their number; the others are added to its
  // refusals. On success they are visible and in the log. After an error any of them may be stored.
  StatusOr<uint64_t> Write(WriteBatch& batch);

  // For a database that follows a stream. Apply is Write for samples that were admitted elsewhere.
  // It and Delete are vouched for by the Advance that follows them: a restart that finds the
  // position finds their effects too. It may find some later ones, which can be applied again.
  StatusOr<uint64_t> Apply(WriteBatch& batch);
  // Without `commits`, the position gets to the disk with whatever does next.
  Status Advance(Position position, bool commits = true);
  Position position() const;
  // Waits a while if samples come faster than they are sealed.
  Status AwaitRoom() const;

  StatusOr<std::vector<SeriesRef>> SelectInShard(
      uint32_t shard, const Selector& selector, TimeRange range,
      const Interrupt& interrupt = NeverInterrupt) const override;
  // Takes a canonical key. The handle is empty if there is no such series.
  SeriesHandle Find(std::string_view key) const;
  StatusOr<SeriesSnapshot> Fetch(const SeriesHandle& series, FetchHints need) const override;
  std::vector<std::string> WarningsFor(const Selector& selector, TimeRange range) const override {
    return ledger_.WarningsFor(selector, range);
  }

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
  StatusOr<std::vector<PolicyEffect>> Preview(Policies policies, size_t max_keys,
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
  void MaintainAndReport();
  void RelieveMemory() { RelieveMemory(std::array{this}); }
  // Of databases that share their commons.
  static void RelieveMemory(std::span<Database* const> databases);

  // Stops the background jobs and empties the log. No write may run beside it or follow.
  Status Close();

  StorageStats Stats() const;
  void AddTo(StorageStats& stats) const;
  const Activity& activity() const { return commons_->activity; }
  uint64_t series_count() const;
  const DamageLedger& damage() const { return ledger_; }
  // An error while writes are refused.
  Status write_status() const { return log_->status(); }
  uint32_t shard_count() const override { return folder_.shard_count(); }
  uint64_t memory_limit() const { return options_.memory.limit; }
  const Clock& clock() const { return clock_; }

 private:
  Database(Options options, FileSystem& fs, const Clock& clock, DataFolder folder,
           std::shared_ptr<Commons> commons);

  // database_recovery.cc
  using Recoveries = std::vector<std::optional<ShardRecovery>>;
  Status Recover(Damages found);
  Status LoadShards(Recoveries& recoveries, Damages& found);
  StatusOr<SegmentSizes> ReplayLog(uint64_t first_segment, Recoveries& recoveries);
  Status ReplaySegment(const LogSegment& segment, Recoveries& recoveries);
  Status SealReplayed(uint64_t segment, const Recoveries& recoveries);
  void NoteDamage(const Damages& found);

  StatusOr<uint64_t> Store(WriteBatch& batch, int64_t latest_time);
  Status CommitLog() { return options_.sync == SyncMode::kAlways ? log_->Sync() : log_->Flush(); }
  // As if all the databases of the process had logs as long as this one.
  uint64_t LogPressure() const { return log_->total_bytes() * commons_->databases; }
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
  const std::shared_ptr<Commons> commons_;
  MemoryGovernor governor_;
  std::vector<std::unique_ptr<ShardStore>> stores_;
  std::vector<Shard*> shards_;
  std::unique_ptr<LogWriter> log_;
  // Held while a position is logged, and while a checkpoint pairs one with a segment.
  mutable std::mutex position_mutex_;
  Position position_;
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
