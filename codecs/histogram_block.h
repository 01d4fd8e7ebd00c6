// Blocks of histograms. Each is an ordinary Block whose value column has a histogram codec.
#pragma once

#include <cstddef>

#include "silverback/base/histogram.h"
#include "silverback/codecs/block.h"

namespace silverback::codecs {

inline bool HoldsHistograms(const Block& block) {
  return static_cast<uint8_t>(block.values.codec) >= kFirstHistogramCodecId;
}

// Returns how many of `samples` belong in the next sealed block: what NextBlockSize says of their
// times, or fewer if they have many buckets.
size_t NextHistogramBlockSize(HistogramSpan samples);

// Requires one valid histogram or more, with strictly rising times: no more than
// NextHistogramBlockSize gives, or some of those that one block decoded to. Overwrites `buffer`,
// which the result borrows.
Block EncodeHistogramBlock(HistogramSpan samples, Bytes& buffer);

// Appends the block's samples within `range` to `out`, or nothing if it fails. The block is
// untrusted: the layouts that it yields are valid, but damaged counts may not add up.
Status DecodeHistogramBlock(const Block& block, TimeRange range, HistogramSamples& out);

}  // namespace silverback::codecs
