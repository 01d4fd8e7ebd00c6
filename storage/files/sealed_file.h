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
  uint64_t number = 0;
  std::shared_ptr<const BlockFile> blocks;
  std::shared_ptr<const Tombstones> tombstones;  // Null if nothing is deleted.
};

// Where two files hold the same series and time, the later wins. A shard replaces its list rather
// than change it, so a reader that holds one needs no lock.
using SealedFiles = std::vector<SealedFile>;

inline bool AnyBlockOverlaps(const SealedFiles& files, SeriesId id, TimeRange range) {
  bool found = false;
  for (auto file = files.rbegin(); !found && file != files.rend(); ++file) {
    file->blocks->ForEachBlockOf(id, range, [&](const codecs::Block&) { found = true; });
  }
  return found;
}

}  // namespace silverback::storage
