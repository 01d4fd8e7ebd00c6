#pragma once

#include <absl/container/flat_hash_map.h>
#include <span>
#include <vector>

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/index/series_registry.h"
#include "silverback/storage/log/log_record.h"
#include "silverback/storage/memory/shard.h"

namespace silverback::storage {

// Fills an empty shard, first from its files and then from the log. Not thread-safe, but each shard
// has its own.
class ShardRecovery {
 public:
  ShardRecovery(Shard& shard, SeriesRegistry& registry, const ShardFolder& folder,
                Manifest manifest)
      : shard_(&shard), registry_(&registry), folder_(&folder), manifest_(std::move(manifest)) {}

  // Call LoadSeries and then LoadBlocks. Both add what is damaged to `found`, and go on without it.
  // Damage to a segment is left for ShardStore::Salvage.
  Status LoadSeries(DamageList& found);
  // It reads only the newest few megabytes of files, and no more than `room`.
  Status LoadBlocks(uint64_t room, DamageList& found);

  // The records of earlier segments are in the files already.
  uint64_t first_log_segment() const { return manifest_.checkpoint.first_log_segment; }
  Status Apply(const LogRecord& record);
  // A checkpoint may come between two records. Call the first of these before it, and the second
  // after it, as it may end series.
  void PrepareCheckpoint() { registry_->FinishRestoring(); }
  void RefreshSlots();
  // Ends the replay, and returns the series that deletions may have left without data.
  StatusOr<std::vector<SeriesHandle>> Finish();
  // Returns the last position that the manifest or a log record gave.
  Position position() const { return manifest_.checkpoint.position; }

 private:
  Status LoadSeriesFile(const SegmentEntry& entry, DamageList& found);
  Status LoadSeriesFileV1(FileRef file, DamageList& found);
  // Format version 1 does not give the spans of series, so they are taken from the blocks.
  Status ComputeSpans();
  void RestoreOpenBlocks(const BlockFile& file);
  Status ApplySeries(const LogRecord& record);
  Status ApplySamples(const LogRecord& record);
  Status ApplyDeletion(ByteView body);
  // Makes those of the series live that have ended, and returns whether there were any.
  StatusOr<bool> BringBack(std::vector<SeriesId> ids);
  SeriesHandle HandleOf(SeriesId id) const;

  Shard* shard_;
  SeriesRegistry* registry_;
  const ShardFolder* folder_;
  Manifest manifest_;
  // It has the live series, and with kNoSlot those that were looked for in vain.
  absl::flat_hash_map<SeriesId, uint32_t> slots_;
  std::vector<SeriesId> deleted_from_;
  Bytes last_series_record_;
};

}  // namespace silverback::storage
