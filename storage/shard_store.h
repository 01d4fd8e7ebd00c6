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

// A shard and its folder: everything that changes which files the shard has. Those calls take
// turns; writes and reads go on beside them. After an error the shard is as it was. Thread-safe.
class ShardStore {
 public:
  ShardStore(uint32_t number, FileSystem& fs, std::string path, codecs::CodecChoice codec,
             SeriesQuota& quota)
      : shard_(number, quota), folder_(fs, std::move(path)), codec_(std::move(codec)) {}

  Shard& shard() { return shard_; }
  const Shard& shard() const { return shard_; }

  // Starts to read the folder, without changing it. The result does the rest.
  StatusOr<ShardRecovery> LoadSeries(DamageList& found);
  // Clears away what an interrupted checkpoint or merge left. Call it before any other change.
  Status RemoveLeftovers();

  // Takes the files that end by `time` out of RAM, unless the store is busy.
  Status EvictUpTo(int64_t time);
  // Takes in what is left of the evicted files in which a read has met damage, once `record` has
  // taken note of it.
  Status Salvage(absl::FunctionRef<void(const DamageList&)> record);

  // Puts everything that the log segments before `log_segment` hold into the shard's own files.
  // Closed blocks are sealed and rolled up, and so are open ones that start by `sealed_until`. Then
  // it gives up what the policies no longer keep, and returns whether there was any such.
  StatusOr<bool> Checkpoint(uint64_t log_segment, Position position, const Retention& retention);

  Status Merge(MergeEffort effort, uint64_t max_bytes, const Retention& retention);

  // Stores the runs, and queues them in the log. Only if a sample is old enough to meet a policy
  // does this wait for a checkpoint or merge, and refuse what retention cannot honour.
  Status Append(const AdmittedRuns& admitted, const Retention& retention, LogWriter& log);

  // Adds to `outcome`. The caller syncs the log.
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
  void PlanAll(std::span<const SeriesHandle> handles, FileRewriter& rewriter);
  Status Collect(std::span<const SeriesHandle> handles, CheckpointDraft& draft)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status Seal(uint64_t log_segment, Position position, const Retention& retention,
              FileRewriter& rewriter) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  StatusOr<bool> Expire(const FileRewriter& rewriter) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  StatusOr<FileRef> WriteSeriesFile(std::span<const SeriesHandle> handles)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Writes the file, unless it is null, and puts it in place of `replaced`.
  Status Replace(int64_t step, IndexRange replaced,
                 StatusOr<std::shared_ptr<const BlockFile>> blocks, FileSet& file_set)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status Commit(const CheckpointMark& mark, FileSet file_set) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // A failure is only logged, as the files do no harm and the next call tries again.
  void TryRemoveObsoleteFiles() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // What a write or a deletion does to rollups depends on which raw samples a restart would find.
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
