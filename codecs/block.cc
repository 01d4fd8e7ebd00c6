#include "silverback/codecs/block.h"

#include <algorithm>

namespace silverback::codecs {
Block EncodeBlock(SampleSpan samples, const CodecChoice& choice, Bytes& buffer) {
  buffer.clear();
  const TimeCodecId time_codec = EncodeTimes(samples.times, buffer);
  const size_t time_size = buffer.size();
  const ValueCodecId value_codec = choice.Encode(samples.values, buffer);
  const ByteView bytes = buffer;
  return {.times = {.span = {samples.times.front(), samples.times.back()},
                    .count = static_cast<uint32_t>(samples.size()),
                    .codec = time_codec,
                    .bytes = bytes.first(time_size)},
          .values = {.codec = value_codec, .bytes = bytes.subspan(time_size)}};
}

Status DecodeBlock(const Block& block, Samples& out) {
  if (block.times.count == 0 || block.times.count > kMaxBlockSamples) {
    return Corrupt("a block claims {} samples", block.times.count);
  }
  out.Resize(block.times.count);
  SB_RETURN_IF_ERROR(DecodeTimes(block.times, out.times));
  return DecodeValues(block.values, out.values);
}

Status DecodeTimes(const TimeColumn& column, std::span<int64_t> times) {
  const RegisteredTimeCodec* entry = FindCodec(column.codec);
  if (entry == nullptr) return UnknownCodec("time", static_cast<int>(column.codec));
  SB_RETURN_IF_ERROR(entry->codec->Decode(column.bytes, column.span, times));
  if (std::ranges::adjacent_find(times, std::greater_equal()) == times.end()) return OkStatus();
  return Corrupt("a block's times do not rise");
}

Status DecodeValues(const ValueColumn& column, std::span<double> values) {
  const RegisteredValueCodec* entry = FindCodec(column.codec);
  if (entry == nullptr) return UnknownCodec("value", static_cast<int>(column.codec));
  if (entry->codec == nullptr) return Corrupt("a block of histograms stands where floats should");
  return entry->codec->Decode(column.bytes, values);
}

std::optional<Line> LineOf(const Block& block) {
  const RegisteredValueCodec* entry = FindCodec(block.values.codec);
  if (entry == nullptr || entry->codec == nullptr) return std::nullopt;
  return entry->codec->AsLine(block.values.bytes, block.times.count);
}

}  // namespace silverback::codecs
