// Saves what is left of a damaged block file.
#pragma once

#include <memory>
#include <vector>

#include "silverback/storage/files/block_file.h"

namespace silverback::storage {

// The series and times in which a damaged file may have had blocks.
struct LostRange {
  SeriesId first_id = 0;
  SeriesId last_id = UINT64_MAX;
  TimeRange times;
};

struct Salvaged {
  std::shared_ptr<const BlockFile> blocks;  // It is not null, but may be empty.
  std::vector<DamagedRange> damaged_ranges;
  std::vector<LostRange> lost_ranges;
};

// `size` and `span` are those that the file was written with. Fails if the file needs a newer
// release.
StatusOr<Salvaged> SalvageBlockFile(ByteView file, FileFormat format, uint64_t size,
                                    TimeRange span);

}  // namespace silverback::storage
