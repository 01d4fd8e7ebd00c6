// A block that rises or falls evenly holds its first value and its step, both trimmed.
#include <cmath>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

class EvenStep final : public ValueCodec {
 public:
  bool Accepts(std::span<const double> values) const override {
    if (values.size() < 2) return false;
    const double step = values[1] - values[0];
    // Processors disagree on the bits of a computed NaN.
    if (!std::isfinite(step)) return false;
    for (size_t i = 0; i < values.size(); ++i) {
      if (ToBits(Line{values[0], step}.At(i)) != ToBits(values[i])) return false;
    }
    return true;
  }

  void Encode(std::span<const double> values, Bytes& out) const override {
    out.push_back(static_cast<uint8_t>(TrimmedSize(ToBits(values[0]))));
    PutTrimmed(out, ToBits(values[0]));
    PutTrimmed(out, ToBits(values[1] - values[0]));
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    const std::optional<Line> line = AsLine(bytes, values.size());
    if (!line) return Corrupt("even-step: {} bytes are no value and step", bytes.size());
    for (size_t i = 0; i < values.size(); ++i) values[i] = line->At(i);
    return OkStatus();
  }

  std::optional<Line> AsLine(ByteView bytes, size_t /*count*/) const override {
    ByteReader reader(bytes);
    const double first = FromBits(reader.Trimmed(reader.Byte()));
    const Line line{first, FromBits(reader.Trimmed(reader.remaining()))};
    return reader.ok() ? std::optional(line) : std::nullopt;
  }
};

}  // namespace

const ValueCodec& EvenStepValues() { return Instance<EvenStep>(); }

}  // namespace silverback::codecs
