#include "silverback/codecs/values/gorilla.h"

#include <algorithm>
#include <bit>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

// A new window is the tag 11, five bits of leading zeros, and six bits of its length less one.
constexpr uint32_t kWindowHeaderBits = 13;
constexpr uint32_t kMaxLeading = 31;

class Gorilla final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    if (values.empty()) return;
    GorillaValueEncoder encoder;
    encoder.Start(values.front());
    for (const double value : values.subspan(1)) encoder.Append(value);
    encoder.AppendTo(out);
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    BitReader bits(bytes);
    uint64_t word = 0;
    if (!values.empty()) values[0] = FromBits(word = bits.Read(64));
    uint32_t length = 0;
    uint32_t trailing = 0;
    for (size_t i = 1; i < values.size(); ++i) {
      const uint64_t ahead = bits.Peek();
      if (ahead >> 63 == 0) {
        const size_t repeats = std::min<size_t>(std::countl_zero(ahead | 0x80), values.size() - i);
        bits.Skip(repeats);
        std::fill_n(&values[i], repeats, FromBits(word));
        i += repeats - 1;
      } else {
        if (ahead >> 62 == 0b10) {
          if (length == 0) return Corrupt("gorilla: value {} reuses a window before any", i);
          bits.Skip(2);
        } else {
          const uint32_t leading = (ahead >> 57) & kMaxLeading;
          length = ((ahead >> 51) & 63) + 1;
          if (leading + length > 64) return Corrupt("gorilla: value {} is over 64 bits wide", i);
          trailing = 64 - leading - length;
          bits.Skip(kWindowHeaderBits);
        }
        word ^= bits.Read(length) << trailing;
      }
      values[i] = FromBits(word);
    }
    return CheckWhole(bits.finished(), "gorilla", bytes, values.size());
  }

  // A constant is its 64 bits, and then a zero bit for each repeat.
  std::optional<Line> AsLine(ByteView bytes, size_t count) const override {
    if (count == 0 || bytes.size() != 8 + (count + 6) / 8 ||
        std::ranges::any_of(bytes.subspan(8), std::identity())) {
      return std::nullopt;
    }
    return Line{FromBits(BitReader(bytes).Read(64))};
  }
};

}  // namespace

// Every changed sample comes through here, so the bit writer is inlined whatever the unit's size.
[[gnu::flatten]] void GorillaValueEncoder::WriteChange(uint64_t value) {
  constexpr uint32_t kMaxJoinedRepeats = 64 - kWindowHeaderBits;
  if (is_constant()) bits_.Write(last_, 64);
  for (; repeats_ > kMaxJoinedRepeats; repeats_ -= kMaxJoinedRepeats)
    bits_.Write(0, kMaxJoinedRepeats);
  const uint64_t change = value ^ std::exchange(last_, value);
  const uint32_t leading = std::min<uint32_t>(std::countl_zero(change), kMaxLeading);
  const uint32_t trailing = std::countr_zero(change);
  if (leading >= leading_ && trailing >= trailing_) {
    bits_.Write(0b10, repeats_ + 2);
  } else {
    leading_ = static_cast<uint8_t>(leading);
    trailing_ = static_cast<uint8_t>(trailing);
    bits_.Write((0b11U << 11) | (leading << 6) | (63 - leading - trailing),
                repeats_ + kWindowHeaderBits);
  }
  repeats_ = 0;
  bits_.Write(change >> trailing_, 64 - leading_ - trailing_);
}

void GorillaValueEncoder::AppendTo(Bytes& out) const {
  const size_t end = out.size() + size_bytes();
  is_constant() ? PutBigEndian(out, last_, 8) : bits_.AppendTo(out);
  out.resize(end);
}

const ValueCodec& GorillaValues() { return Instance<Gorilla>(); }

}  // namespace silverback::codecs
