// Akumuli's values, as of February 2015: each XOR with the value before is its length in nibbles,
// less one, and then those nibbles, lowest first. Bytes fill from the low nibble.
#include <algorithm>
#include <bit>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

class Akumuli final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    bool half_full = false;
    const auto put = [&](uint64_t nibble) {
      if (half_full) {
        out.back() |= static_cast<uint8_t>(nibble << 4);
      } else {
        out.push_back(static_cast<uint8_t>(nibble));
      }
      half_full = !half_full;
    };
    uint64_t previous = 0;
    for (const double value : values) {
      const uint64_t change = ToBits(value) ^ std::exchange(previous, ToBits(value));
      const uint64_t length = (std::bit_width(change | 1) + 3) / 4;
      put(length - 1);
      for (uint64_t i = 0; i < length; ++i) put(change >> (4 * i) & 15);
    }
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    size_t position = 0;
    const auto take = [&]() -> uint64_t {
      const size_t at = position++;
      return at / 2 < bytes.size() ? bytes[at / 2] >> (at % 2 * 4) & 15 : 0;
    };
    uint64_t word = 0;
    for (double& value : values) {
      const uint64_t length = take() + 1;
      for (uint64_t i = 0; i < length; ++i) word ^= take() << (4 * i);
      value = FromBits(word);
    }
    return CheckWhole((position + 1) / 2 == bytes.size(), "akumuli", bytes, values.size());
  }
};

}  // namespace

const ValueCodec& AkumuliValues() { return Instance<Akumuli>(); }

}  // namespace silverback::codecs
