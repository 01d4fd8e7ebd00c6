#pragma once

#include <cstdint>

#include "silverback/codecs/bytes.h"

namespace silverback::storage {

// XXH3 with 64 bits and no seed. Shards and checksums on disk depend on it.
uint64_t StableHash(ByteView bytes);

}  // namespace silverback::storage
