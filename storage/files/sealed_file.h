#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "silverback/storage/files/block_file.h"

namespace silverback::storage {

// The ranges deleted from each series of one block file, until a merge takes them out for good.
using Tombstones = std::map<SeriesId, std::vector<TimeRange>>;

// A block file as a shard uses it.
struct SealedFile {
  std::span<const TimeRange> DeletedFrom(SeriesId id) const {
    if (!tombstones) return {};
    const auto found = tombstones->find(id);
    return found == tombstones->end() ? std::span<const TimeRange>() : found->second;
  }

  uint64_t number = 0;
  std::shared_ptr<const BlockFile> blocks;
  std::shared_ptr<const Tombstones> tombstones;  // Null if nothing is deleted.
};

// Where two files hold the same series and time, the later wins. A shard replaces its list rather
// than change it, so a reader that holds one needs no lock.
using SealedFiles = std::vector<SealedFile>;

// Deletes the series' ranges from those of `files` that have blocks there.
void AddTombstones(const Tombstones& ranges, SealedFiles& files);

bool AnyBlockOverlaps(const SealedFiles& files, SeriesId id, TimeRange range);

}  // namespace silverback::storage
