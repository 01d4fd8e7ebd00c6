// The blocks of a rollup file that hold histograms. docs/formats.md gives the bytes.
//
// Such a block has the id of a histogram codec, and begins with the outlines of its buckets. Their
// floats are a block of floats within it. Their histograms are in three columns of that codec.
#pragma once

#include <span>

#include "silverback/storage/rollup/bucket_codec.h"
#include "silverback/storage/rollup/mixed_bucket.h"

namespace silverback::storage {

// Returns how many of `buckets` fit in a block. It is at least one, if there is one.
size_t NextMixedBlockSize(std::span<const MixedBucket> buckets);

// These two are EncodeBuckets and DecodeBuckets for either kind of block. A sum or a loss with more
// than kMaxHistogramBuckets buckets is not stored, and its bucket then lacks that aggregate.
codecs::Block EncodeBuckets(std::span<const MixedBucket> buckets, int64_t step,
                            Aggregates aggregates, const codecs::CodecChoice& codec, Bytes& buffer);
Status DecodeBuckets(const codecs::Block& block, int64_t step, TimeRange stamps, Aggregates needed,
                     MixedBuckets& out);

}  // namespace silverback::storage
