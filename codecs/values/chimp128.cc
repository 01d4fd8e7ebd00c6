// Chimp128 (Liakos et al., VLDB 2022): a value is XORed with one of the last 128 that has the same
// low bits, or else with the one before it.
#include <array>
#include <bit>
#include <vector>

#include "silverback/codecs/primitives/bit_stream.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

constexpr size_t kRingSize = 128;
constexpr uint32_t kSlotBits = 7;
constexpr uint32_t kKeyBits = 14;
constexpr uint32_t kNoLeading = 65;
// Leading zeros are rounded down to one of these.
constexpr std::array<uint32_t, 8> kLeadings = {0, 8, 12, 16, 18, 20, 22, 24};

enum Tag : uint8_t { kEqual = 0b00, kSimilar = 0b01, kSameLeading = 0b10, kNewLeading = 0b11 };

constexpr auto kLeadingCodes = [] {
  std::array<uint8_t, 65> codes{};
  for (size_t zeros = 1; zeros < codes.size(); ++zeros) {
    const uint8_t before = codes[zeros - 1];
    codes[zeros] = before < 7 && kLeadings[before + 1] == zeros ? before + 1 : before;
  }
  return codes;
}();

class Chimp128 final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    BitWriter bits(values.size_bytes() / 2);
    // Maps a value's low bits to the latest position that had them, plus one.
    std::vector<uint32_t> latest(size_t{1} << kKeyBits);
    uint32_t stored_leading = kNoLeading;
    for (uint32_t i = 0; i < values.size(); ++i) {
      const uint64_t word = ToBits(values[i]);
      const uint32_t seen = std::exchange(latest[word & LowBits(kKeyBits)], i + 1);
      if (i == 0) {
        bits.Write(word, 64);
        continue;
      }
      const bool in_ring = seen != 0 && i - seen < kRingSize;
      const uint32_t reference = in_ring ? seen - 1 : i - 1;
      const uint64_t change = word ^ ToBits(values[reference]);
      const uint32_t code = kLeadingCodes[std::countl_zero(change)];
      const uint32_t leading = kLeadings[code];
      if (in_ring) {
        bits.Write((change == 0 ? kEqual : kSimilar) << kSlotBits | reference % kRingSize,
                   2 + kSlotBits);
        if (change != 0) {
          const uint32_t trailing = std::countr_zero(change);
          bits.Write(code << 6 | (64 - leading - trailing), 9);
          bits.Write(change >> trailing, 64 - leading - trailing);
        }
        stored_leading = kNoLeading;
        continue;
      }
      if (std::exchange(stored_leading, leading) == leading) {
        bits.Write(kSameLeading, 2);
      } else {
        bits.Write(kNewLeading << 3 | code, 5);
      }
      bits.Write(change, 64 - leading);
    }
    bits.AppendTo(out);
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    BitReader bits(bytes);
    std::array<uint64_t, kRingSize> ring{};
    uint32_t leading = kNoLeading;
    uint64_t word = 0;
    for (size_t i = 0; i < values.size(); ++i) {
      const uint64_t tag = i == 0 ? 0 : bits.Read(2);
      if (i == 0) {
        word = bits.Read(64);
      } else if (tag == kEqual || tag == kSimilar) {
        word = ring[bits.Read(kSlotBits)];
        if (tag == kSimilar) {
          const uint32_t zeros = kLeadings[bits.Read(3)];
          const auto length = static_cast<uint32_t>(bits.Read(6));
          if (length == 0 || zeros + length > 64)
            return Corrupt("chimp128: value {} is malformed", i);
          word ^= bits.Read(length) << (64 - zeros - length);
        }
        leading = kNoLeading;
      } else {
        if (tag == kNewLeading) leading = kLeadings[bits.Read(3)];
        if (leading == kNoLeading) return Corrupt("chimp128: value {} reuses no length", i);
        word ^= bits.Read(64 - leading);
      }
      values[i] = FromBits(ring[i % kRingSize] = word);
    }
    return CheckWhole(bits.finished(), "chimp128", bytes, values.size());
  }
};

}  // namespace

const ValueCodec& Chimp128Values() { return Instance<Chimp128>(); }

}  // namespace silverback::codecs
