#pragma once

#include <memory>
#include <span>

#include "silverback/storage/files/block_file_builder.h"
#include "silverback/storage/rollup/mixed_bucket.h"

namespace silverback::storage {

// Turns the buckets of one step into a new rollup file.
class TierSealer {
 public:
  explicit TierSealer(int64_t step) : step_(step) {}

  // Series must come in order of id, and their buckets in order of time. The first form takes no
  // outlines.
  void Add(SeriesId id, std::span<const Bucket> buckets, Aggregates aggregates,
           const codecs::CodecChoice& codec);
  void Add(SeriesId id, std::span<const MixedBucket> buckets, Aggregates aggregates,
           const codecs::CodecChoice& codec);

  size_t memory_bytes() const { return builder_.memory_bytes(); }
  // Returns null if there was no bucket.
  StatusOr<std::shared_ptr<const BlockFile>> Finish() const {
    return builder_.Build(kRollupFileFormat);
  }

 private:
  const int64_t step_;
  BlockFileBuilder builder_;
  Bytes encoded_;
};

}  // namespace silverback::storage
