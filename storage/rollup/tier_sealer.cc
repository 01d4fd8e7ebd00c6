#include "silverback/storage/rollup/tier_sealer.h"

#include <algorithm>

#include "silverback/storage/rollup/mixed_bucket_codec.h"

namespace silverback::storage {

void TierSealer::Add(SeriesId id, std::span<const Bucket> buckets, Aggregates aggregates,
                     const codecs::CodecChoice& codec) {
  while (!buckets.empty()) {
    const auto block = buckets.first(std::min(buckets.size(), kFullBlockBuckets));
    builder_.Add(id, EncodeBuckets(block, step_, aggregates, codec, encoded_));
    buckets = buckets.subspan(block.size());
  }
}

void TierSealer::Add(SeriesId id, std::span<const MixedBucket> buckets, Aggregates aggregates,
                     const codecs::CodecChoice& codec) {
  while (!buckets.empty()) {
    const auto block = buckets.first(NextMixedBlockSize(buckets));
    builder_.Add(id, EncodeBuckets(block, step_, aggregates, codec, encoded_));
    buckets = buckets.subspan(block.size());
  }
}

}  // namespace silverback::storage
