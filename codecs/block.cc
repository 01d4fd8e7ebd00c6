#include "silverback/codecs/block.h"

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
  const auto& [times, values] = block;
  if (times.count == 0 || times.count > kMaxBlockSamples) {
    return Corrupt("a block claims {} samples", times.count);
  }
  const RegisteredTimeCodec* time_codec = FindCodec(times.codec);
  const RegisteredValueCodec* value_codec = FindCodec(values.codec);
  if (time_codec == nullptr || value_codec == nullptr) {
    return Error(StatusCode::kFailedPrecondition,
                 "a block needs time codec {} and value codec {}; only a newer release has both",
                 static_cast<int>(times.codec), static_cast<int>(values.codec));
  }
  out.Resize(times.count);
  SB_RETURN_IF_ERROR(time_codec->codec->Decode(times.bytes, times.span, out.times));
  return value_codec->codec->Decode(values.bytes, out.values);
}

}  // namespace silverback::codecs
