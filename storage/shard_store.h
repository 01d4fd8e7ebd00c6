#pragma once

#include <cstdint>
#include <string>

#include "silverback/base/mutex.h"
#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/deletion.h"
#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/maintenance/merge_plan.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/recovery/shard_recovery.h"
#include "silverback/storage/rollup/file_rewriter.h"

namespace silverback::storage {

// A shard and its folder. It does everything that changes which files the shard has, one such call
// at a time, while writes and reads go on. After an error the shard is as it was. Thread-safe.
class ShardStore {
 public:
  ShardStore(uint32_t number, FileSystem& fs, std::string path, codecs::CodecChoice codec,
             SeriesQuota& quota)
      : shard_(number, quota), folder_(fs, std::move(path)), codec_(std::move(codec)) {}

  Shard& shard() { return shard_; }
  const Shard& shard() const { return shard_; }

  // Reads the manifest and the series, without changing the folder. The result loads the rest.
  StatusOr<ShardRecovery> LoadSeries(DamageList& found);
  // Removes the files that an interrupted checkpoint or merge left. Call it before any other
  // change.
  Status RemoveLeftovers();

  // Takes the files that end by `time` out of RAM, unless the store is busy.
  Status EvictUpTo(int64_t time);
  // Replaces each evicted file in which a read has found damage with what can be salvaged of it.
  // `record` gets the damage before readers see the change.
  Status Salvage(absl::FunctionRef<void(const DamageList&)> record);

  // Saves everything that the log segments before `log_segment` hold in the shard's own files.
  // Closed blocks are sealed and rolled up, and so are open blocks that start by `sealed_until`.
  // Then it applies the policies, and returns whether anything expired or became lossy.
  StatusOr<bool> Checkpoint(uint64_t log_segment, Position position, const Retention& retention);

  Status Merge(MergeEffort effort, uint64_t max_bytes, const Retention& retention);

  // Stores the runs, and queues them in the log. If a sample is at or before the shard's horizon,
  // the call waits for any checkpoint or merge, and refuses what retention cannot honour.
  Status Append(const AdmittedRuns& admitted, const Retention& retention, LogWriter& log);

  // Deletes the selected samples, and adds the result to `outcome`. The caller syncs the log.
  Status Delete(const Selector& selector, TimeRange range, LogWriter& log, Deletion& outcome);

 private:
  struct CheckpointDraft;
  // The files that a commit is about to name.
  struct FileSet {
    SealedFiles& FilesOf(int64_t step) { return step == kRawStep ? raw : rollups.files[step]; }
    std::vector<int64_t> Steps() const;

    SealedFiles raw;
    Rollups rollups;
  };

  FileSet CurrentFiles() const { return {*shard_.sealed(), *shard_.rollups()}; }
  void PlanRetention(std::span<const SeriesHandle> handles, FileRewriter& rewriter);
  Status AddToCheckpoint(std::span<const SeriesHandle> handles, CheckpointDraft& draft)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status Seal(uint64_t log_segment, Position position, const Retention& retention,
              FileRewriter& rewriter) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  StatusOr<bool> Expire(const FileRewriter& rewriter) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  StatusOr<FileRef> WriteSeriesFile(std::span<const SeriesHandle> handles)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Writes `blocks` to a new file, unless it is null, and puts it in place of the `replaced` files.
  Status Replace(int64_t step, IndexRange replaced,
                 StatusOr<std::shared_ptr<const BlockFile>> blocks, FileSet& file_set)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status Commit(const CheckpointMark& mark, FileSet file_set) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // A failure is only logged, as the files do no harm and the next call tries again.
  void TryRemoveObsoleteFiles() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Fails if the shard has retention state and it is unknown which manifest a restart would find.
  // What an old write or a deletion does to rollups depends on which raw samples that one lists.
  Status CheckManifestIsKnown() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Shard shard_;

  // It is held during I/O. Lock order: Compactor::mutex_, this one, and then the shard's or the
  // damage registry's.
  Mutex mutex_;
  ShardFolder folder_ ABSL_GUARDED_BY(mutex_);
  const codecs::CodecChoice codec_;
  CheckpointMark checkpoint_ ABSL_GUARDED_BY(mutex_);
  bool series_file_is_stale_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace silverback::storage
