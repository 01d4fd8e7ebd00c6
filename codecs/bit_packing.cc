#include "silverback/codecs/bit_packing.h"

#include <algorithm>
#include <array>

#include "silverback/codecs/samples.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "silverback/codecs/bit_packing.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#ifndef SILVERBACK_BIT_PACKING_SHARED
#define SILVERBACK_BIT_PACKING_SHARED
namespace silverback::codecs {
namespace {

// Eight integers fill whole bytes at any width, so every group of eight is laid out alike.
constexpr size_t kGroup = 8;
// A kernel may read this far past the end of a group.
constexpr size_t kOverread = 16;

// Each pair of integers lies within 16 bytes, from which one shuffle spreads it over two lanes.
struct GroupLayout {
  std::array<uint8_t, kGroup * 8> shuffle;
  std::array<uint64_t, kGroup> shifts;
  std::array<uint32_t, kGroup / 2> pair_offsets;
};

constexpr auto kLayouts = [] {
  std::array<GroupLayout, kMaxPackedWidth + 1> layouts{};
  for (uint32_t width = 0; width <= kMaxPackedWidth; ++width) {
    GroupLayout& layout = layouts[width];
    for (uint32_t i = 0; i < kGroup; ++i) {
      const uint32_t bit = i * width;
      if (i % 2 == 0) layout.pair_offsets[i / 2] = bit / 8;
      layout.shifts[i] = bit % 8;
      for (uint32_t byte = 0; byte < 8; ++byte) {
        layout.shuffle[i * 8 + byte] =
            static_cast<uint8_t>(bit / 8 - layout.pair_offsets[i / 2] + byte);
      }
    }
  }
  return layouts;
}();

}  // namespace
}  // namespace silverback::codecs
#endif

HWY_BEFORE_NAMESPACE();
namespace silverback::codecs::HWY_NAMESPACE {
namespace {

#if HWY_TARGET == HWY_SCALAR || HWY_HAVE_SCALABLE

void UnpackGroups(const uint8_t* packed, size_t groups, uint32_t width, const Scaling& scaling,
                  double* out) {
  const uint64_t mask = (uint64_t{1} << width) - 1;
  for (size_t i = 0, bit = 0; i < groups * kGroup; ++i, bit += width) {
    const auto n = static_cast<int64_t>((Load<uint64_t>(packed + bit / 8) >> (bit % 8)) & mask);
    out[i] = static_cast<double>(scaling.base + n) * scaling.factor * scaling.fraction;
  }
}

#else

namespace hn = hwy::HWY_NAMESPACE;

void UnpackGroups(const uint8_t* HWY_RESTRICT packed, size_t groups, uint32_t width,
                  const Scaling& scaling, double* HWY_RESTRICT out) {
  const hn::CappedTag<uint64_t, 4> words;
  const hn::Rebind<double, decltype(words)> doubles;
  const hn::Repartition<uint8_t, decltype(words)> bytes;
  constexpr size_t kLanes = hn::MaxLanes(words);
  const GroupLayout layout = kLayouts[width];

  // The bits of 2^52, ORed with n, are the double 2^52 + n: a conversion that needs no AVX-512.
  constexpr double kTwoTo52 = 0x1p52;
  const auto exponent = hn::Set(words, ToBits(kTwoTo52));
  const auto bias = hn::Set(doubles, kTwoTo52 - static_cast<double>(scaling.base));
  const auto mask = hn::Set(words, (uint64_t{1} << width) - 1);
  const auto factor = hn::Set(doubles, scaling.factor);
  const auto fraction = hn::Set(doubles, scaling.fraction);

  for (; groups > 0; --groups, packed += width, out += kGroup) {
#pragma GCC unroll 4
    for (size_t i = 0; i < kGroup; i += kLanes) {
      const hn::Full128<uint8_t> pair;
      const auto low = hn::LoadU(pair, packed + layout.pair_offsets[i / 2]);
#if HWY_MAX_BYTES >= 32
      const auto source =
          hn::Combine(bytes, hn::LoadU(pair, packed + layout.pair_offsets[i / 2 + 1]), low);
#else
      const auto source = low;
#endif
      const auto spread = hn::TableLookupBytes(source, hn::LoadU(bytes, &layout.shuffle[i * 8]));
      const auto shifted = hn::BitCast(words, spread) >> hn::LoadU(words, &layout.shifts[i]);
      const auto number = hn::Sub(hn::BitCast(doubles, hn::OrAnd(exponent, shifted, mask)), bias);
      hn::StoreU(hn::Mul(hn::Mul(number, factor), fraction), doubles, out + i);
    }
  }
}

#endif

}  // namespace
}  // namespace silverback::codecs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace silverback::codecs {

HWY_EXPORT(UnpackGroups);

void PackBits(std::span<const uint64_t> integers, uint32_t width, Bytes& out) {
  const size_t start = out.size();
  const size_t end = start + PackedSize(integers.size(), width);
  out.resize(end + 8);
  uint8_t* next = out.data() + start;
  uint64_t pending = 0;
  uint32_t pending_bits = 0;
  for (const uint64_t integer : integers) {
    pending |= integer << pending_bits;
    pending_bits += width;
    Store(next, pending);
    next += pending_bits / 8;
    pending >>= pending_bits & ~7U;
    pending_bits %= 8;
  }
  out.resize(end);
}

void UnpackScaled(ByteView packed, uint32_t width, const Scaling& scaling, std::span<double> out) {
  const auto unpack = HWY_DYNAMIC_DISPATCH(UnpackGroups);
  size_t groups = 0;
  if (packed.size() >= kOverread) {
    groups = std::min(out.size() / kGroup, (packed.size() - kOverread) / std::max(width, 1U));
    unpack(packed.data(), groups, width, scaling, out.data());
  }

  // The rest goes through copies that have room for the kernel's reach.
  packed = packed.subspan(groups * width, PackedSize(out.size(), width) - groups * width);
  out = out.subspan(groups * kGroup);
  std::array<uint8_t, kMaxPackedWidth + 2 * kOverread> padded{};
  std::ranges::copy(packed, padded.begin());
  groups = out.size() / kGroup;
  unpack(padded.data(), groups, width, scaling, out.data());
  if (const size_t left = out.size() % kGroup; left > 0) {
    std::array<uint8_t, kMaxPackedWidth + kOverread> last_bytes{};
    std::array<double, kGroup> last_values;
    std::ranges::copy(packed.subspan(groups * width), last_bytes.begin());
    unpack(last_bytes.data(), 1, width, scaling, last_values.data());
    std::copy_n(last_values.begin(), left, out.last(left).begin());
  }
}

}  // namespace silverback::codecs
#endif
