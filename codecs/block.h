// A block: some consecutive samples of one series, as two compressed columns.
#pragma once

#include <cstdint>

#include "silverback/codecs/codec_choice.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {

struct TimeColumn {
  TimeRange span;  // The first and the last sample's time.
  uint32_t count = 0;
  TimeCodecId codec{};
  ByteView bytes;
};

struct ValueColumn {
  ValueCodecId codec{};
  ByteView bytes;
};

// A block does not own its bytes.
struct Block {
  TimeColumn times;
  ValueColumn values;

  size_t size_bytes() const { return times.bytes.size() + values.bytes.size(); }
};

// Requires 1 to kMaxBlockSamples samples with strictly rising times. Overwrites `buffer`, which
// the result borrows.
Block EncodeBlock(SampleSpan samples, const CodecChoice& choice, Bytes& buffer);

// Replaces `out` with the block's samples. The block is untrusted.
Status DecodeBlock(const Block& block, Samples& out);
// These decode one column of a block. The output's size must be the block's sample count.
Status DecodeTimes(const TimeColumn& column, std::span<int64_t> times);
Status DecodeValues(const ValueColumn& column, std::span<double> values);

// Returns the line on which the block's values lie, if their codec can tell without decoding them.
std::optional<Line> LineOf(const Block& block);

}  // namespace silverback::codecs
