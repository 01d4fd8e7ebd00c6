#pragma once

#include <cstdint>
#include <mutex>
#include <string>

#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/merge_plan.h"
#include "silverback/storage/shard_recovery.h"

namespace silverback::storage {

// A shard and its folder: everything that changes which files the shard has. Those calls take
// turns; writes and reads go on beside them. After an error the shard is as it was. Thread-safe.
class ShardStore {
 public:
  ShardStore(uint32_t number, FileSystem& fs, std::string path, codecs::CodecChoice codec)
      : shard_(number), folder_(fs, std::move(path)), codec_(std::move(codec)) {}

  Shard& shard() { return shard_; }
  const Shard& shard() const { return shard_; }

  // Reads the folder without changing it. The result replays the log into the shard.
  StatusOr<ShardRecovery> Load();
  // Clears away what an interrupted checkpoint or merge left. Call it once, after Load.
  Status Tidy();

  // Puts everything that the log segments before `log_segment` hold into the shard's own files.
  // Closed blocks are sealed, and so are open ones that start at or before `cutoff`.
  Status Checkpoint(uint64_t log_segment, int64_t cutoff);

  Status Merge(MergeEffort effort);

  // Returns how many series had samples to delete. The caller syncs the log.
  StatusOr<uint64_t> Delete(const Selector& selector, TimeRange range, LogWriter& log);

 private:
  struct CheckpointDraft;

  Status Collect(std::span<const SeriesHandle> handles, int64_t cutoff, CheckpointDraft& draft);
  Status WriteCheckpoint(uint64_t log_segment, int64_t cutoff);
  StatusOr<FileRef> WriteSeriesFile(std::span<const SeriesHandle> handles);
  Status MergeGroup(IndexRange group);
  // Writes the file, if it is not null, and puts it at `position`.
  Status InsertFile(std::shared_ptr<const BlockFile> blocks, size_t position, SealedFiles& files);
  // Passes `result` on, after removing the files that the attempt left unused.
  Status Conclude(const Status& result);

  Shard shard_;

  std::mutex mutex_;
  ShardFolder folder_;
  const codecs::CodecChoice codec_;
  CheckpointMark checkpoint_;
  bool series_removed_ = false;  // Since the series file was written.
};

}  // namespace silverback::storage
