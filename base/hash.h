#pragma once

#include <cstdint>

#include "silverback/base/bytes.h"

namespace silverback {

// XXH3 with 64 bits and no seed. Shards and checksums on disk depend on it.
uint64_t StableHash(ByteView bytes);

}  // namespace silverback
