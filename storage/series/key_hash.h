#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/base/hash.h"

namespace silverback::storage {

// The half of a key's hash by which a shard's series table finds it.
enum class TableHash : uint32_t {};

// The hash of a series key. Data folders and clusters depend on which shard it picks.
class KeyHash {
 public:
  explicit KeyHash(std::string_view key) : bits_(StableHash(AsBytes(key))) {}

  uint32_t ShardOf(uint32_t shard_count) const {
    return static_cast<uint32_t>((bits_ >> 32) * shard_count >> 32);
  }
  TableHash table_hash() const { return static_cast<TableHash>(static_cast<uint32_t>(bits_)); }

 private:
  uint64_t bits_;
};

}  // namespace silverback::storage
