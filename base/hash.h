#pragma once

#include <cstdint>

#include "silverback/base/bytes.h"

namespace silverback {

// Returns the 64-bit XXH3 hash, with no seed. It must never change: the shards of series and the
// checksums on disk depend on it.
uint64_t StableHash(ByteView bytes);

}  // namespace silverback
