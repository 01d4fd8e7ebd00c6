#pragma once

#include <absl/functional/function_ref.h>
#include <atomic>
#include <cstdint>
#include <set>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/deletion.h"
#include "silverback/storage/index/series_registry.h"
#include "silverback/storage/maintenance/merge_plan.h"
#include "silverback/storage/maintenance/shard_checkpoint.h"
#include "silverback/storage/maintenance/shard_files.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/recovery/shard_recovery.h"

namespace silverback::storage {

// A shard, its index and its folder. It does everything that changes which files the shard has, one
// such call at a time, while writes and reads go on. An error loses nothing, and the call may be
// repeated. Thread-safe.
class ShardStore {
 public:
  ShardStore(uint32_t number, FileSystem& fs, std::string path, codecs::CodecChoice codec,
             SeriesQuota& quota)
      : shard_(number),
        registry_(shard_, quota),
        files_(shard_, fs, std::move(path)),
        codec_(std::move(codec)) {}

  Shard& shard() { return shard_; }
  const Shard& shard() const { return shard_; }
  const SeriesRegistry& registry() const { return registry_; }
  void AddTo(StorageStats& stats) const;

  // Reads the manifest and the live series, without changing the folder. The result loads the rest.
  StatusOr<ShardRecovery> LoadSeries(DamageList& found);
  // Removes the files that an interrupted checkpoint or merge left. Call it before any other
  // change.
  Status RemoveLeftovers();
  // Whether the manifest is of format version 1, which the next checkpoint replaces.
  bool needs_migration() const { return needs_migration_; }

  // A block file, a rollup file, or an index segment that is in RAM. Reads bring segments back.
  struct Evictable {
    int64_t last_time;
    uint64_t bytes;  // For a file that is not in RAM, this is an estimate.
    bool is_in_ram;
  };
  void ListEvictable(std::vector<Evictable>& out) const;
  // These take the files that end by `time` out of RAM, and bring in those that end at it or later.
  // While the store is busy, they leave its block and rollup files as they are.
  Status EvictUpTo(int64_t time);
  Status LoadFrom(int64_t time);

  // Whether a read has found damage that no checkpoint has repaired.
  bool HasDamage() const;
  // Replaces each evicted file in which a read has found damage with what can be salvaged of it,
  // and sets aside the segments that are lost. `record` gets the damage before readers see that.
  Status Salvage(absl::FunctionRef<void(const DamageList&)> record);

  // See ShardCheckpoint.
  StatusOr<bool> Checkpoint(const CheckpointRequest& request);
  Status Merge(MergeEffort effort, uint64_t max_bytes, const Retention& retention);

  // Stores the runs, and queues them in the log. If a sample may fall into a bucket that has no
  // source, the call waits for any checkpoint, and refuses what retention cannot honour.
  //
  // If the quota has no room for a series, it calls `wait_for_room`, which returns whether there
  // may be some now.
  Status Append(const AdmittedRuns& admitted, const Retention& retention, LogWriter& log,
                absl::FunctionRef<bool()> wait_for_room);
  // Deletes the selected samples, and adds the result to `outcome`. The caller syncs the log.
  Status Delete(const Selector& selector, TimeRange range, LogWriter& log, Deletion& outcome);
  // Drops those of the series that a deletion has left without data, and counts the deleted
  // samples. Delete does this itself, and a recovery calls it for the deletions that it has found.
  void FinishDeletion(std::span<const SeriesHandle> series);

 private:
  // Returns false, and stores nothing, if a sample must first be checked against the rollups.
  StatusOr<bool> AppendToNewSeries(const AdmittedRuns& admitted, LogWriter& log,
                                   absl::FunctionRef<bool()> wait_for_room);
  Status AppendOldSamples(const AdmittedRuns& admitted, const Retention& retention, LogWriter& log);
  Status DeleteSelected(std::span<const SeriesHandle> series, TimeRange range, LogWriter& log);
  // Fails if the shard has retention state and it is unknown which manifest a restart would find.
  // What an old write or a deletion does to rollups depends on which raw samples that one lists.
  Status CheckManifestIsKnown() const;

  Shard shard_;
  SeriesRegistry registry_;

  // It is held while what the files mean may change: during a checkpoint or a deletion, but not a
  // merge. Lock order: Compactor::mutex_, this one, `mutex_`, and then the registry's, the shard's
  // or the damage registry's.
  Mutex retention_mutex_;
  // It is held during I/O.
  Mutex mutex_ ABSL_ACQUIRED_AFTER(retention_mutex_);
  ShardFiles files_ ABSL_GUARDED_BY(mutex_);
  const codecs::CodecChoice codec_;
  // The registry's version that the series files hold, unless they need rewriting anyway.
  std::optional<uint64_t> saved_version_ ABSL_GUARDED_BY(mutex_);
  std::set<uint64_t> reported_segments_ ABSL_GUARDED_BY(mutex_);  // Their damage is on record.
  std::atomic<bool> manifest_is_uncertain_ = false;
  std::atomic<bool> needs_migration_ = false;
};

}  // namespace silverback::storage
