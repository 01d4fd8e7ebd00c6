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
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/options.h"
#include "silverback/storage/series_cursor.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

class ShardStore;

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

  // Points `cursor` at the samples that the series now has in `range`.
  void Read(const SeriesHandle& series, TimeRange range, SeriesCursor& cursor) const;

  // Durable on success. Returns how many series had samples in the range.
  StatusOr<uint64_t> Delete(const Selector& selector, TimeRange range);
  // As a guard against slips, Delete takes only a selector that needs some label to be present.
  static Status CheckDeletable(const Selector& selector);

  // Seals everything written so far, cuts the log, and merges the block files.
  Status Compact();

  // The two background jobs. Maintain seals, cuts the log and merges, where that is due.
  Status SyncLog();
  Status Maintain();

  // Stops the background jobs and empties the log. No write may run beside it or follow.
  Status Close();

  StorageStats Stats() const;
  const Activity& activity() const { return activity_; }
  // An error while writes are refused.
  Status write_status() const { return log_->status(); }
  uint32_t shard_count() const { return folder_.shard_count(); }
  const Clock& clock() const { return clock_; }

 private:
  Database(Options options, FileSystem& fs, const Clock& clock, DataFolder folder);

  Status Recover();
  void StartBackgroundJobs();
  // These require `maintenance_mutex_`.
  Status Checkpoint(int64_t cutoff, size_t threads);
  Status CheckpointShards(int64_t cutoff, size_t threads);

  const Options options_;
  FileSystem& fs_;
  const Clock& clock_;
  const DataFolder folder_;
  std::vector<std::unique_ptr<ShardStore>> stores_;
  std::vector<Shard*> shards_;
  std::unique_ptr<LogWriter> log_;
  Activity activity_;
  std::atomic<bool> has_deletions_ = false;  // Since the last checkpoint.

  std::mutex maintenance_mutex_;
  CheckpointSchedule schedule_;

  // Last, so that they stop before the rest is destroyed.
  std::jthread sync_thread_;
  std::jthread maintenance_thread_;
};

}  // namespace silverback::storage
