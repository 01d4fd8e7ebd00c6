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

// Borrows its bytes.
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
// One column of it, into room for just the block's count.
Status DecodeTimes(const TimeColumn& column, std::span<int64_t> times);
Status DecodeValues(const ValueColumn& column, std::span<double> values);

// The block's values, if they lie on a line and that shows without decoding them.
std::optional<Line> LineOf(const Block& block);

}  // namespace silverback::codecs
