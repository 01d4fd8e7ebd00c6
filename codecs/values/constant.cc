// A block that repeats one value holds it once, trimmed.
#include <algorithm>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

class Constant final : public ValueCodec {
 public:
  bool Accepts(std::span<const double> values) const override {
    return std::ranges::all_of(values,
                               [&](double value) { return ToBits(value) == ToBits(values[0]); });
  }

  void Encode(std::span<const double> values, Bytes& out) const override {
    if (!values.empty()) PutTrimmed(out, ToBits(values[0]));
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    ByteReader reader(bytes);
    const double value = FromBits(reader.Trimmed(bytes.size()));
    if (!reader.ok()) return Corrupt("constant: {} bytes are more than a value", bytes.size());
    std::ranges::fill(values, value);
    return OkStatus();
  }
};

}  // namespace

const ValueCodec& ConstantValues() {
  static const Constant kCodec;
  return kCodec;
}

}  // namespace silverback::codecs
