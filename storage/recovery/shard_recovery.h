#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <vector>

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/log/log_record.h"
#include "silverback/storage/memory/shard.h"

namespace silverback::storage {

// Fills an empty shard, first from its files and then from the log. Not thread-safe, but each shard
// has its own.
class ShardRecovery {
 public:
  ShardRecovery(Shard& shard, const ShardFolder& folder, Manifest manifest)
      : shard_(&shard), folder_(&folder), manifest_(std::move(manifest)) {}

  // Call LoadSeries and then LoadBlocks. Both add what is damaged to `found`, and go on without it.
  Status LoadSeries(DamageList& found);
  // Sealed blocks beyond `room` are left on disk.
  Status LoadBlocks(uint64_t room, DamageList& found);

  // The records of earlier segments are in the files already.
  uint64_t first_log_segment() const { return manifest_.checkpoint.first_log_segment; }

  Status Apply(const LogRecord& record);
  // Returns the last position that the manifest or a log record gave.
  Position position() const { return manifest_.checkpoint.position; }

 private:
  void RestoreOpenBlocks(const BlockFile& file);
  Status ApplySeries(ByteView body);
  Status ApplySamples(ByteView body);
  Status ApplyDeletion(ByteView body);
  // Appends to `handles_`. A series that is gone or lost gets an empty handle.
  void AddHandle(SeriesId id);

  Shard* shard_;
  const ShardFolder* folder_;
  Manifest manifest_;
  absl::flat_hash_map<SeriesId, uint32_t> slots_;

  std::vector<SeriesHandle> handles_;
};

}  // namespace silverback::storage
