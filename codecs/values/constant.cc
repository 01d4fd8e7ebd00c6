// A block that repeats one value holds it once, trimmed.
#include <cstring>

#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

class Constant final : public ValueCodec {
 public:
  bool Accepts(std::span<const double> values) const override {
    // Each value equals the next exactly when the block equals itself shifted by one.
    return values.size() < 2 ||
           std::memcmp(values.data(), values.data() + 1, values.size_bytes() - sizeof(double)) == 0;
  }

  void Encode(std::span<const double> values, Bytes& out) const override {
    if (!values.empty()) PutTrimmed(out, ToBits(values[0]));
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    const std::optional<Line> line = AsLine(bytes, values.size());
    if (!line) return Corrupt("constant: {} bytes are more than a value", bytes.size());
    FillWords(values.data(), values.size(), ToBits(line->first));
    return OkStatus();
  }

  std::optional<Line> AsLine(ByteView bytes, size_t /*count*/) const override {
    ByteReader reader(bytes);
    const Line line{FromBits(reader.Trimmed(bytes.size()))};
    return reader.ok() ? std::optional(line) : std::nullopt;
  }
};

}  // namespace

const ValueCodec& ConstantValues() { return Instance<Constant>(); }

}  // namespace silverback::codecs
