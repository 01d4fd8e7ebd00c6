#pragma once

#include <cstdint>

namespace silverback::storage {

// Identifies a series within its shard. Ids start at 1 and are never reused.
using SeriesId = uint64_t;

inline constexpr uint32_t kNoSlot = UINT32_MAX;

// Names a series, and says where it is in memory, so that no look-up by key is needed. An ended
// series has the slot kNoSlot. A handle whose series has since left its slot is harmless: it reads
// as that of an ended series.
struct SeriesHandle {
  bool empty() const { return id == 0; }

  SeriesId id = 0;
  uint32_t slot = 0;
  uint32_t shard = 0;
};

}  // namespace silverback::storage
