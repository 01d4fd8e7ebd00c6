// Buckets as the blocks of a rollup file. docs/formats.md gives the bytes.
//
// A block's span runs from its first stamp to its last. Its time column has all that series share
// if they were scraped together: which buckets there are, their counts, and the times of their
// samples and stale markers.
#pragma once

#include <span>

#include "silverback/codecs/block.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::storage {

// Bounds what a read of a short range has to decode.
inline constexpr size_t kFullBlockBuckets = 1024;

// Keeps only `aggregates`. Requires at least one bucket. Overwrites `buffer`, which the result
// borrows.
codecs::Block EncodeBuckets(std::span<const Bucket> buckets, int64_t step, Aggregates aggregates,
                            const codecs::CodecChoice& codec, Bytes& buffer);

// Encodes the time column, and only the start of the values: which aggregates each bucket has. A
// block with histograms begins like this.
codecs::Block EncodeOutlines(std::span<const Bucket> buckets, int64_t step, Bytes& buffer);

// Appends the buckets with these stamps. Values that are not `needed` are unspecified, and a block
// with histograms gives outlines. The block is untrusted.
Status DecodeBuckets(const codecs::Block& block, int64_t step, TimeRange stamps, Aggregates needed,
                     Buckets& out);

}  // namespace silverback::storage
