// Which shard has a series. Data folders and clusters depend on it.
#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/base/hash.h"

namespace silverback::storage {

// Takes a canonical key.
inline uint32_t ShardHashOf(std::string_view key) {
  return static_cast<uint32_t>(StableHash(AsBytes(key)) >> 32);
}
inline uint32_t ShardOf(uint32_t shard_hash, uint32_t shard_count) {
  return static_cast<uint32_t>(uint64_t{shard_hash} * shard_count >> 32);
}
inline uint32_t ShardOf(std::string_view key, uint32_t shard_count) {
  return ShardOf(ShardHashOf(key), shard_count);
}

}  // namespace silverback::storage
