#include "silverback/base/hash.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace silverback {

uint64_t StableHash(ByteView bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

}  // namespace silverback
