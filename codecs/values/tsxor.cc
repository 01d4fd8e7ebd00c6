#include "silverback/codecs/values/tsxor.h"

#include <array>
#include <bit>
#include <vector>

#include "silverback/codecs/registry.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "silverback/codecs/values/tsxor.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace silverback::codecs::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

// Returns the index of the first entry of window[0..127) whose XOR with `word` has the shortest
// span from its highest set bit to its lowest. It reads 128 entries.
size_t FindClosest(const uint64_t* window, uint64_t word) {
  const hn::CappedTag<uint64_t, 8> words;
  const hn::RebindToSigned<decltype(words)> scores;
  const auto wanted = hn::Set(words, word);
  for (size_t i = 0; i < 128; i += hn::Lanes(words)) {
    const intptr_t lane = hn::FindFirstTrue(words, hn::Eq(hn::LoadU(words, window + i), wanted));
    if (lane >= 0 && i + lane < 127) return i + lane;
  }
  auto best = hn::Set(scores, INT64_MAX);
  for (size_t i = 0; i < 128; i += hn::Lanes(words)) {
    const auto change = hn::Xor(hn::LoadU(words, window + i), wanted);
    auto up_to_highest = change;
#pragma GCC unroll 6
    for (int shift = 1; shift < 64; shift *= 2) {
      up_to_highest = hn::Or(up_to_highest, hn::ShiftRightSame(up_to_highest, shift));
    }
    const auto from_lowest = hn::Or(change, hn::Sub(hn::Zero(words), change));
    const auto length =
        hn::BitCast(scores, hn::PopulationCount(hn::And(up_to_highest, from_lowest)));
    const auto offsets = hn::Iota(scores, static_cast<int64_t>(i));
    const auto score = hn::Or(hn::ShiftLeft<7>(length), offsets);
    best = hn::Min(best, hn::IfThenElse(hn::Eq(offsets, hn::Set(scores, 127)), best, score));
  }
  return hn::GetLane(hn::MinOfLanes(scores, best)) & 127;
}

}  // namespace
}  // namespace silverback::codecs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace silverback::codecs {
namespace {

HWY_EXPORT(FindClosest);

// A first byte below kClose is the offset of an equal value. From kClose on, it is kClose plus the
// offset of a similar value.
constexpr uint8_t kClose = 128;
constexpr uint8_t kLiteral = 255;

// The last values of a column, newest first. Each is stored twice, so that the window is always
// contiguous.
class Window {
 public:
  const uint64_t* data() const { return &ring_[newest_]; }

  void Push(uint64_t word) {
    newest_ = (newest_ + kSize - 1) % kSize;
    ring_[newest_] = ring_[newest_ + kSize] = word;
  }

 private:
  static constexpr size_t kSize = 128;

  std::array<uint64_t, 2 * kSize> ring_{};
  size_t newest_ = 0;
};

void PutValue(uint64_t word, const Window& window, Bytes& out) {
  const size_t offset = HWY_DYNAMIC_DISPATCH(FindClosest)(window.data(), word);
  const uint64_t change = word ^ window.data()[offset];
  if (change == 0) return out.push_back(static_cast<uint8_t>(offset));
  const size_t trailing = std::countr_zero(change) / 8;
  const size_t size = 8 - std::countl_zero(change) / 8 - trailing;
  if (size <= 6) {
    out.push_back(static_cast<uint8_t>(kClose + offset));
    out.push_back(static_cast<uint8_t>(trailing << 4 | size));
    PutBigEndian(out, change >> (8 * trailing), size);
  } else {
    out.push_back(kLiteral);
    PutBigEndian(out, word, 8);
  }
}

uint64_t ReadValue(ByteReader& reader, const Window& window) {
  const uint8_t first = reader.Byte();
  if (first == kLiteral) return reader.BigEndian(8);
  if (first == kClose - 1) reader.Fail();
  if (first < kClose) return window.data()[first];
  const uint8_t shape = reader.Byte();
  const size_t trailing = shape >> 4;
  const size_t size = shape & 15;
  if (size == 0 || trailing + size > 8) reader.Fail();
  return window.data()[first - kClose] ^ (reader.BigEndian(size) << (8 * trailing % 64));
}

class Tsxor final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    EncodeTsxor(values, 1, out);
  }
  Status Decode(ByteView bytes, std::span<double> values) const override {
    return DecodeTsxor(bytes, 1, values);
  }
};

}  // namespace

void EncodeTsxor(std::span<const double> rows, size_t columns, Bytes& out) {
  std::vector<Window> windows(columns);
  for (size_t i = 0, column = 0; i < rows.size(); ++i) {
    if (i < columns) {
      PutBigEndian(out, ToBits(rows[i]), 8);
    } else {
      PutValue(ToBits(rows[i]), windows[column], out);
    }
    windows[column].Push(ToBits(rows[i]));
    if (++column == columns) column = 0;
  }
}

Status DecodeTsxor(ByteView bytes, size_t columns, std::span<double> rows) {
  std::vector<Window> windows(columns);
  ByteReader reader(bytes);
  for (size_t i = 0, column = 0; i < rows.size(); ++i) {
    const uint64_t word = i < columns ? reader.BigEndian(8) : ReadValue(reader, windows[column]);
    windows[column].Push(word);
    rows[i] = FromBits(word);
    if (++column == columns) column = 0;
  }
  return CheckWhole(reader.finished(), "tsxor", bytes, rows.size());
}

const ValueCodec& TsxorValues() { return Instance<Tsxor>(); }

}  // namespace silverback::codecs
#endif
