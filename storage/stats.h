#pragma once

#include <cstdint>
#include <map>

#include "silverback/codecs/block.h"

namespace silverback::storage {

struct CodecUsage {
  uint64_t blocks = 0;
  uint64_t samples = 0;
  uint64_t value_bytes = 0;

  void Add(const CodecUsage& other) {
    blocks += other.blocks;
    samples += other.samples;
    value_bytes += other.value_bytes;
  }
};

using UsageByCodec = std::map<codecs::ValueCodecId, CodecUsage>;

inline CodecUsage UsageOf(const codecs::Block& block) {
  return {1, block.times.count, block.values.bytes.size()};
}

struct TierUsage {
  uint64_t buckets = 0;
  uint64_t bytes = 0;
};

// What is stored. Until its block is merged, a sample that was overwritten may still count, and one
// that was deleted counts in the bytes and by its codec.
struct StorageStats {
  uint64_t series = 0;  // It counts the ended series too.
  uint64_t live_series = 0;
  uint64_t open_samples = 0;
  uint64_t sealed_samples = 0;
  // The bytes of times and values, with their block headers and checksums.
  uint64_t sample_bytes = 0;
  uint64_t evicted_bytes = 0;  // The part of `sample_bytes` that is only on disk.
  uint64_t block_files = 0;
  uint64_t log_bytes = 0;
  UsageByCodec by_codec;
  // The key is the tier's step. These bytes count in `sample_bytes` too.
  std::map<int64_t, TierUsage> by_tier;

  uint64_t index_memory = 0;
  uint64_t open_memory = 0;
  uint64_t sealed_memory = 0;
};

}  // namespace silverback::storage
