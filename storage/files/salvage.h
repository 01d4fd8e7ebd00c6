// Saves what is left of a damaged block file.
#pragma once

#include <memory>
#include <vector>

#include "silverback/storage/files/block_file.h"

namespace silverback::storage {

// Where there may have been blocks.
struct LostRange {
  SeriesId first_id = 0;
  SeriesId last_id = UINT64_MAX;
  TimeRange times;
};

struct Salvaged {
  std::shared_ptr<const BlockFile> blocks;  // Perhaps without any.
  std::vector<DamagedRange> damaged_ranges;
  std::vector<LostRange> lost_ranges;
};

// `size` and `span` are what the file had when it was written. An error if it needs a newer
// release.
StatusOr<Salvaged> SalvageBlockFile(ByteView file, FileFormat format, uint64_t size,
                                    TimeRange span);

}  // namespace silverback::storage
