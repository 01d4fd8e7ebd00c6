#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <vector>

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/log/log_record.h"
#include "silverback/storage/memory/shard.h"

namespace silverback::storage {

// Brings an empty shard back: first from its files, then from the log. Not thread-safe, but each
// shard has its own.
class ShardRecovery {
 public:
  static StatusOr<ShardRecovery> Load(Shard& shard, const ShardFolder& folder, Manifest manifest);

  // The records of earlier segments are in the files already.
  uint64_t first_log_segment() const { return checkpoint_.first_log_segment; }

  Status Apply(const LogRecord& record);

 private:
  ShardRecovery(Shard& shard, const CheckpointMark& checkpoint)
      : shard_(&shard), checkpoint_(checkpoint) {}

  Status LoadSeries(const ShardFolder& folder);
  Status LoadOpenBlocks(const ShardFolder& folder);
  Status ApplySeries(ByteView body);
  Status ApplySamples(ByteView body);
  Status ApplyDeletion(ByteView body);
  // Appends to `handles_`. A series that is gone for good gets a handle to nothing.
  Status AddHandle(SeriesId id);

  Shard* shard_;
  CheckpointMark checkpoint_;
  absl::flat_hash_map<SeriesId, uint32_t> slots_;
  std::vector<LoggedSample> samples_;
  std::vector<SeriesHandle> handles_;
};

}  // namespace silverback::storage
