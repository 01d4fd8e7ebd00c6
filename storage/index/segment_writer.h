// Writes the index segments of a checkpoint. The files are garbage until a commit names them.
#pragma once

#include <span>
#include <vector>

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/index/index_snapshot.h"

namespace silverback::storage {

// A series of the live index that goes into a segment.
struct SeriesToWrite {
  SeriesId id;
  Ordinal ordinal;
  TimeRange span;
};

// A series that is to be taken out of the segments.
struct SeriesToRemove {
  SeriesId id;
  // The segment in which it was last seen, which spares reading the others. It may be 0, or name a
  // segment that has been replaced since.
  uint64_t file_number = 0;
};

// The lists below are in the order of their ids.
StatusOr<std::vector<SegmentEntry>> WriteLiveSeries(ShardFolder& folder, const LiveIndex& live,
                                                    std::span<const SeriesToWrite> series);

// Returns the segments as they are without the `removed` series and with the `ended` ones. It
// rewrites only those that change or are damaged, and merges the newest while they are small.
StatusOr<SegmentFiles> UpdateSegments(ShardFolder& folder, const IndexSnapshot& index,
                                      std::span<const SeriesToRemove> removed,
                                      std::span<const SeriesToWrite> ended);

}  // namespace silverback::storage
