#include "silverback/codecs/values/alp_rd.h"

#include <algorithm>
#include <array>
#include <bit>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/codecs/primitives/transforms.h"

namespace silverback::codecs {
namespace {

constexpr uint32_t kMaxTopBits = 16;
constexpr size_t kMaxTops = 8;
constexpr size_t kSplitSampleSize = 64;
constexpr size_t kExceptionBits = 32;

uint32_t CodeWidth(size_t tops) { return std::bit_width(tops - 1); }

struct Split {
  uint32_t low_bits = 0;
  std::vector<uint16_t> tops;
};

Split FindSplit(std::span<const double> values) {
  std::vector<uint16_t> sample(std::min(values.size(), kSplitSampleSize));
  for (size_t i = 0; i < sample.size(); ++i) {
    sample[i] =
        ToBits(values[ProbePosition(i, sample.size(), values.size())]) >> (64 - kMaxTopBits);
  }
  std::ranges::sort(sample);

  Split best;
  size_t best_cost = SIZE_MAX;
  for (uint32_t low_bits = 64 - kMaxTopBits; low_bits < 64; ++low_bits) {
    std::vector<std::pair<size_t, uint16_t>> commonest;
    ForEachRun<uint16_t>(sample,
                         [&](size_t count, uint16_t top) { commonest.emplace_back(count, top); });
    std::ranges::sort(commonest, std::greater());
    commonest.resize(std::min(commonest.size(), kMaxTops));
    size_t cost = sample.size() * (low_bits + CodeWidth(commonest.size()) + kExceptionBits);
    for (const auto& [count, top] : commonest) cost -= count * kExceptionBits;
    if (cost < best_cost) {
      best_cost = cost;
      best = {low_bits, {}};
      for (const auto& [count, top] : commonest) best.tops.push_back(top);
    }
    for (uint16_t& top : sample) top >>= 1;
  }
  return best;
}

}  // namespace

void EncodeAlpRd(std::span<const double> values, Bytes& out) {
  const auto [low_bits, tops] = FindSplit(values);
  const Scratch<uint64_t> codes(values.size());
  const Scratch<uint64_t> lows(values.size());
  Bytes exceptions;
  for (size_t i = 0; i < values.size(); ++i) {
    const auto top = static_cast<uint16_t>(ToBits(values[i]) >> low_bits);
    lows[i] = ToBits(values[i]) & LowBits(low_bits);
    codes[i] = std::ranges::find(tops, top) - tops.begin();
    if (codes[i] < tops.size()) continue;
    codes[i] = 0;
    PutFixed(exceptions, static_cast<uint16_t>(i));
    PutFixed(exceptions, top);
  }
  out.push_back(static_cast<uint8_t>(low_bits));
  out.push_back(static_cast<uint8_t>(tops.size()));
  for (const uint16_t top : tops) PutFixed(out, top);
  PutSized(out, exceptions);
  PackBits(codes.span(), CodeWidth(tops.size()), out);
  PackBits(lows.span(), low_bits, out);
}

void DecodeAlpRd(ByteReader& reader, std::span<double> values) {
  const uint32_t low_bits = reader.Byte();
  const size_t top_count = reader.Byte();
  if (low_bits < 64 - kMaxTopBits || low_bits > 63 || top_count == 0 || top_count > kMaxTops) {
    return reader.Fail();
  }
  std::array<uint64_t, kMaxTops> tops{};
  for (size_t i = 0; i < top_count; ++i) tops[i] = uint64_t{reader.Fixed<uint16_t>()} << low_bits;
  ByteReader exceptions(reader.Sized());
  const ByteView packed_codes = reader.Take(PackedSize(values.size(), CodeWidth(top_count)));
  const ByteView packed_lows = reader.Take(PackedSize(values.size(), low_bits));
  if (!reader.ok()) return;

  const Scratch<uint64_t> codes(values.size());
  const Scratch<uint64_t> lows(values.size());
  UnpackBits(packed_codes, CodeWidth(top_count), codes);
  UnpackBits(packed_lows, low_bits, lows);
  for (size_t i = 0; i < values.size(); ++i) values[i] = FromBits(tops[codes[i]] | lows[i]);
  while (!exceptions.empty()) {
    const size_t position = exceptions.Fixed<uint16_t>();
    const uint64_t top = exceptions.Fixed<uint16_t>();
    if (position >= values.size() || !exceptions.ok()) return reader.Fail();
    values[position] = FromBits(top << low_bits | lows[position]);
  }
}

}  // namespace silverback::codecs
