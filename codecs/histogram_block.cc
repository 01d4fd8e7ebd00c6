#include "silverback/codecs/histogram_block.h"

#include "silverback/codecs/block_cut.h"
#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/primitives/scratch.h"

namespace silverback::codecs {

size_t NextHistogramBlockSize(HistogramSpan samples) {
  const size_t size = NextBlockSize(samples.times);
  size_t words = 0;
  for (size_t i = 0; i < size; ++i) {
    words += DecodedWords(samples, i);
    if (words > kFullBlockWords) return i;
  }
  return size;
}

Block EncodeHistogramBlock(HistogramSpan samples, Bytes& buffer) {
  buffer.clear();
  const TimeCodecId time_codec = EncodeTimes(samples.times, buffer);
  const size_t time_size = buffer.size();
  HistogramColumnsValues().Encode(samples, buffer);
  const ByteView bytes = buffer;
  return {.times = {.span = {samples.times.front(), samples.times.back()},
                    .count = static_cast<uint32_t>(samples.size()),
                    .codec = time_codec,
                    .bytes = bytes.first(time_size)},
          .values = {.codec = ValueCodecId::kHistogramColumns, .bytes = bytes.subspan(time_size)}};
}

Status DecodeHistogramBlock(const Block& block, TimeRange range, HistogramSamples& out) {
  if (!HoldsHistograms(block)) return Corrupt("a block of floats stands where histograms should");
  const RegisteredHistogramCodec* entry = FindHistogramCodec(block.values.codec);
  if (entry == nullptr) return UnknownCodec("value", static_cast<int>(block.values.codec));
  const size_t count = block.times.count;
  if (count == 0 || count > kMaxBlockSamples) return Corrupt("a block claims {} samples", count);

  const Scratch<int64_t> times(count);
  SB_RETURN_IF_ERROR(DecodeTimes(block.times, times.span()));
  const IndexRange wanted = Locate(times.span(), range);
  if (wanted.begin >= wanted.end) return OkStatus();
  SB_RETURN_IF_ERROR(entry->codec->Decode(block.values.bytes, count, wanted, out.values));
  out.times.insert(out.times.end(), times.begin() + wanted.begin, times.begin() + wanted.end);
  return OkStatus();
}

}  // namespace silverback::codecs
