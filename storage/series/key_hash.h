#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/base/hash.h"

namespace silverback::storage {

// Returns the shard of a canonical key. Data folders and clusters depend on which one it picks.
inline uint32_t ShardOf(std::string_view key, uint32_t shard_count) {
  if (shard_count == 1) return 0;
  return static_cast<uint32_t>((StableHash(AsBytes(key)) >> 32) * shard_count >> 32);
}

}  // namespace silverback::storage
