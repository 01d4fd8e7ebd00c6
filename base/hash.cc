#include "silverback/base/hash.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

// Where the library picks vector instructions at run time, it hashes long inputs twice as fast. Its
// header cannot be included beside the inline functions.
#if __has_include(<xxh_x86dispatch.h>) && defined(__x86_64__)
#define SILVERBACK_XXH_DISPATCH
extern "C" uint64_t XXH3_64bits_dispatch(const void* bytes, size_t size);
#endif

namespace silverback {

[[gnu::flatten]] uint64_t StableHash(ByteView bytes) {
#ifdef SILVERBACK_XXH_DISPATCH
  if (bytes.size() > XXH3_MIDSIZE_MAX) return XXH3_64bits_dispatch(bytes.data(), bytes.size());
#endif
  return XXH3_64bits(bytes.data(), bytes.size());
}

uint64_t Xxh64(ByteView bytes) { return XXH64(bytes.data(), bytes.size(), 0); }

}  // namespace silverback
