#pragma once

#include <cstdint>

namespace silverback::storage {

// Identifies a series within its shard. Ids start at 1 and are never reused.
using SeriesId = uint64_t;

// Says where a series is in the memory of a database, so that no look-up by key is needed. A handle
// whose series is gone is harmless: its id no longer matches the one in the slot.
struct SeriesHandle {
  bool empty() const { return id == 0; }

  SeriesId id = 0;
  uint32_t slot = 0;
  uint32_t shard = 0;
};

}  // namespace silverback::storage
