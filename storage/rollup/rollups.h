// A shard's rollup files, and what policies have done to each of its series.
#pragma once

#include <cstdint>
#include <map>
#include <memory>

#include "silverback/storage/files/sealed_file.h"
#include "silverback/storage/rollup/retention_states.h"

namespace silverback::storage {

// A shard replaces this object rather than change it, so a reader that holds one needs no lock.
struct Rollups {
  // Returns null for a series that retention has not touched.
  const RetentionState* RetentionStateOf(SeriesId id) const {
    return retention_states->GroupOf(id).state.get();
  }

  std::shared_ptr<const RetentionStates> retention_states = std::make_shared<RetentionStates>();
  // The files of each tier, by its step. Their tombstones are ranges of bucket stamps.
  std::map<int64_t, SealedFiles> files;
  // The ranges deleted from series with tiers since the last checkpoint. The files do not reflect
  // them yet.
  Tombstones deleted;
};

}  // namespace silverback::storage
