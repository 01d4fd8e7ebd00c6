#pragma once

#include <cstdint>

#include "silverback/base/bytes.h"

namespace silverback {

// Returns the 64-bit XXH3 hash, with no seed. It must never change: the shards of series and the
// checksums on disk depend on it.
uint64_t StableHash(ByteView bytes);

// Returns the older XXH64 hash, with no seed, where another program's results must be matched.
uint64_t Xxh64(ByteView bytes);

}  // namespace silverback
