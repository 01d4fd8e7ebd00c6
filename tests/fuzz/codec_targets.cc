#include <algorithm>

#include "silverback/codecs/block.h"
#include "silverback/codecs/gorillacompression.h"
#include "silverback/codecs/values/tsxor.h"
#include "tests/fuzz/targets.h"
#include "tests/support/value_shapes.h"

namespace silverback::fuzz {
namespace {

enum class Use : uint8_t { kValues, kTimes, kRoundTrip, kPackage, kRows, kModel, kCount };

void RoundTrip(const codecs::ValueCodec& codec, std::span<const double> values) {
  if (values.empty() || !codec.Accepts(values)) return;
  Bytes bytes;
  codec.Encode(values, bytes);
  std::vector<double> again(values.size());
  Require(codec.Decode(bytes, again).ok() && std::ranges::equal(values, again, {}, ToBits, ToBits));
}

// A use, a codec, a count, and the bytes.
void RunCodec(ByteView input) {
  ByteReader reader(input);
  const auto use = static_cast<Use>(reader.Byte() % static_cast<int>(Use::kCount));
  const uint8_t which = reader.Byte();
  const size_t count = 1 + reader.Fixed<uint16_t>() % 2100;
  const codecs::ValueCodec& codec =
      *codecs::ValueCodecs()[which % codecs::ValueCodecs().size()].codec;
  std::vector<double> values(count);
  if (use == Use::kValues) {
    const std::optional<codecs::Line> line = codec.AsLine(reader.rest(), count);
    if (codec.Decode(reader.rest(), values).ok() && line)
      Require(ToBits(line->At(count - 1)) == ToBits(values.back()));
  } else if (use == Use::kTimes) {
    const TimeRange span{reader.SignedVarint(), reader.SignedVarint()};
    std::vector<int64_t> times(count);
    if (codecs::DecodeTimes(
            {span, static_cast<uint32_t>(count), codecs::TimeCodecId{which}, reader.rest()}, times)
            .ok()) {
      Require(std::ranges::adjacent_find(times, std::greater_equal()) == times.end());
    }
  } else if (use == Use::kRoundTrip) {
    for (values.clear(); reader.rest().size() >= sizeof(double);)
      values.push_back(reader.Fixed<double>());
    RoundTrip(codec, values);
  } else if (use == Use::kPackage) {
    namespace package = codecs::gorillacompression;
    const package::Format format{static_cast<package::Mode>(which % 3),
                                 static_cast<package::FloatFormat>(which / 3 % 3), which >= 128};
    package::DecodeAll(reader.rest(), count, format).IgnoreError();
  } else if (use == Use::kRows) {
    values.resize(count * (1 + which % 4));
    codecs::DecodeTsxor(reader.rest(), 1 + which % 4, values).IgnoreError();
  } else {
    codecs::CodecChoice::WithAmmmoModel(reader.rest()).IgnoreError();
  }
}

std::string CodecSeed(Use use, size_t which, size_t count, ByteView bytes) {
  Bytes seed = {static_cast<uint8_t>(use), static_cast<uint8_t>(which)};
  PutFixed(seed, static_cast<uint16_t>(count - 1));
  PutBytes(seed, bytes);
  return std::string(AsText(seed));
}

}  // namespace

Target Codecs() {
  Target target{RunCodec, {}};
  for (size_t which = 0; which < codecs::ValueCodecs().size(); ++which) {
    for (const test::Shape shape : test::AllShapes()) {
      const std::vector<double> values = test::MakeValues(shape, which % 2 == 0 ? 70 : 300, 1);
      const codecs::ValueCodec& codec = *codecs::ValueCodecs()[which].codec;
      Bytes bytes;
      if (codec.Accepts(values)) codec.Encode(values, bytes);
      target.seeds.push_back(CodecSeed(Use::kValues, which, values.size(), bytes));
      target.seeds.push_back(CodecSeed(Use::kRoundTrip, which, 1,
                                       {reinterpret_cast<const uint8_t*>(values.data()), 320}));
    }
  }
  const std::vector<int64_t> times = {0, 15'000, 30'002, 45'000, 90'000, 105'000};
  for (const auto& entry : codecs::TimeCodecs()) {
    Bytes bytes;
    for (const int64_t end : {times.front(), times.back()}) PutSignedVarint(bytes, end);
    if (entry.codec->Accepts(times)) entry.codec->Encode(times, bytes);
    target.seeds.push_back(
        CodecSeed(Use::kTimes, static_cast<size_t>(entry.id), times.size(), bytes));
  }
  return target;
}

}  // namespace silverback::fuzz
