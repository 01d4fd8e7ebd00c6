#include "silverback/codecs/primitives/bit_packing.h"

#include <algorithm>
#include <array>

#include "silverback/base/samples.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "silverback/codecs/primitives/bit_packing.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#ifndef SILVERBACK_BIT_PACKING_SHARED
#define SILVERBACK_BIT_PACKING_SHARED
namespace silverback::codecs {
namespace {

// A kernel may read this far past the end of a group.
constexpr size_t kOverread = 16;

// Holds a copy of the end of the input, with room for a kernel to read past it.
using Padded = std::array<uint8_t, 2 * (64 + kOverread)>;

// This is not inlined, because GCC would see that the size is small and pick `rep movs`, which is
// slow to start.
[[gnu::noinline]] void CopyBytes(ByteView from, uint8_t* to) { std::ranges::copy(from, to); }

Padded PaddedCopy(ByteView tail) {
  Padded padded{};
  CopyBytes(tail.first(std::min(tail.size(), padded.size())), padded.data());
  return padded;
}

// Each pair of integers lies within 16 bytes, from which one shuffle spreads it over two lanes.
struct GroupLayout {
  std::array<uint8_t, kGroupSize * 8> shuffle;
  std::array<uint64_t, kGroupSize> shifts;
  std::array<uint8_t, kGroupSize / 2> pair_offsets;
  uint64_t mask;
};

constexpr auto kLayouts = [] {
  std::array<GroupLayout, 65> layouts{};
  for (uint32_t width = 0; width <= 64; ++width) {
    GroupLayout& layout = layouts[width];
    layout.mask = LowBits(width);
    for (uint32_t i = 0; i < kGroupSize; ++i) {
      const uint32_t bit = i * width;
      if (i % 2 == 0) layout.pair_offsets[i / 2] = static_cast<uint8_t>(bit / 8);
      layout.shifts[i] = bit % 8;
      for (uint32_t byte = 0; byte < 8; ++byte) {
        layout.shuffle[i * 8 + byte] =
            static_cast<uint8_t>(bit / 8 - layout.pair_offsets[i / 2] + byte);
      }
    }
  }
  return layouts;
}();

// Up to this width an integer lies within four bytes, and half a group within 16.
constexpr uint32_t kMaxNarrowWidth = 25;

struct alignas(32) NarrowLayout {
  std::array<uint8_t, kGroupSize * 4> shuffle;
  std::array<uint32_t, kGroupSize> shifts;
  std::array<uint32_t, kGroupSize> masks;
};

[[maybe_unused]] constexpr auto kNarrowLayouts = [] {
  std::array<NarrowLayout, kMaxNarrowWidth + 1> layouts{};
  for (uint32_t width = 0; width <= kMaxNarrowWidth; ++width) {
    for (uint32_t i = 0; i < kGroupSize; ++i) {
      const uint32_t first_byte = i * width / 8 - (i < kGroupSize / 2 ? 0 : width / 2);
      layouts[width].shifts[i] = i * width % 8;
      layouts[width].masks[i] = static_cast<uint32_t>(LowBits(width));
      for (uint32_t byte = 0; byte < 4; ++byte) {
        layouts[width].shuffle[i * 4 + byte] = static_cast<uint8_t>(first_byte + byte);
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

namespace hn = hwy::HWY_NAMESPACE;

#if HWY_HAVE_SCALABLE
using Words = hn::CappedTag<uint64_t, 1>;
#else
using Words = hn::CappedTag<uint64_t, 4>;
#endif
using Signed = hn::RebindToSigned<Words>;
using Doubles = hn::Rebind<double, Words>;
constexpr size_t kLanes = hn::MaxLanes(Words());

// Extracts one vector of a group's integers, starting at index `first`.
HWY_INLINE hn::Vec<Words> Extract(const uint8_t* group, const GroupLayout& layout, size_t first) {
  const Words words;
#if HWY_TARGET == HWY_SCALAR || HWY_HAVE_SCALABLE
  const uint8_t* bytes = group + layout.pair_offsets[first / 2] + layout.shuffle[first * 8];
  return hn::Set(words, (Load<uint64_t>(bytes) >> layout.shifts[first]) & layout.mask);
#else
  const hn::Repartition<uint8_t, Words> bytes;
  const hn::Full128<uint8_t> pair;
  const auto low = hn::LoadU(pair, group + layout.pair_offsets[first / 2]);
#if HWY_MAX_BYTES >= 32
  const auto source =
      hn::Combine(bytes, hn::LoadU(pair, group + layout.pair_offsets[first / 2 + 1]), low);
#else
  const auto source = low;
#endif
  const auto spread = hn::TableLookupBytes(source, hn::LoadU(bytes, &layout.shuffle[first * 8]));
  return hn::And(hn::BitCast(words, spread) >> hn::LoadU(words, &layout.shifts[first]),
                 hn::Set(words, layout.mask));
#endif
}

#if HWY_MAX_BYTES >= 32 && !HWY_HAVE_SCALABLE
using Halves = hn::FixedTag<uint32_t, kGroupSize>;

// Extracts a whole group at once. Requires width <= kMaxNarrowWidth.
HWY_INLINE hn::Vec<Halves> ExtractNarrow(const uint8_t* group, size_t width,
                                         const NarrowLayout& layout) {
  const Halves halves;
  const hn::Repartition<uint8_t, Halves> bytes;
  const hn::Full128<uint8_t> half_group;
  const auto source =
      hn::Combine(bytes, hn::LoadU(half_group, group + width / 2), hn::LoadU(half_group, group));
  const auto spread = hn::TableLookupBytes(source, hn::Load(bytes, layout.shuffle.data()));
  return hn::And(hn::BitCast(halves, spread) >> hn::Load(halves, layout.shifts.data()),
                 hn::Load(halves, layout.masks.data()));
}

void UnpackScaledNarrow(const uint8_t* HWY_RESTRICT packed, size_t groups, uint32_t width,
                        const Scaling& scaling, double* HWY_RESTRICT out) {
  const hn::CappedTag<double, kGroupSize> doubles;
  const NarrowLayout layout = kNarrowLayouts[width];
  const auto base = hn::Set(doubles, static_cast<double>(scaling.base));
  const auto factor = hn::Set(doubles, scaling.factor);
  const auto fraction = hn::Set(doubles, scaling.fraction);
  const auto finish = [&](auto integers, double* to) HWY_ATTR {
    const auto numbers = hn::Add(hn::PromoteTo(doubles, integers), base);
    hn::StoreU(hn::Mul(hn::Mul(numbers, factor), fraction), doubles, to);
  };
  for (; groups > 0; --groups, packed += width, out += kGroupSize) {
    const auto integers =
        hn::BitCast(hn::RebindToSigned<Halves>(), ExtractNarrow(packed, width, layout));
#if HWY_MAX_BYTES >= 64
    finish(integers, out);
#else
    finish(hn::LowerHalf(hn::Full128<int32_t>(), integers), out);
    finish(hn::UpperHalf(hn::Full128<int32_t>(), integers), out + kGroupSize / 2);
#endif
  }
}
#endif

void UnpackScaledKernel(const uint8_t* HWY_RESTRICT packed, size_t groups, uint32_t width,
                        const Scaling& scaling, double* HWY_RESTRICT out) {
#if HWY_MAX_BYTES >= 32 && !HWY_HAVE_SCALABLE
  if (width <= kMaxNarrowWidth) return UnpackScaledNarrow(packed, groups, width, scaling, out);
#endif
  const Doubles doubles;
  const GroupLayout layout = kLayouts[width];
  // The bits of 2^52, ORed with n, are the double 2^52 + n: a conversion that needs no AVX-512.
  constexpr double kTwoTo52 = 0x1p52;
  const auto exponent = hn::Set(Words(), ToBits(kTwoTo52));
  const auto bias = hn::Set(doubles, kTwoTo52 - static_cast<double>(scaling.base));
  const auto factor = hn::Set(doubles, scaling.factor);
  const auto fraction = hn::Set(doubles, scaling.fraction);
  for (; groups > 0; --groups, packed += width, out += kGroupSize) {
#pragma GCC unroll 8
    for (size_t i = 0; i < kGroupSize; i += kLanes) {
      const auto biased = hn::BitCast(doubles, hn::Or(exponent, Extract(packed, layout, i)));
      hn::StoreU(hn::Mul(hn::Mul(hn::Sub(biased, bias), factor), fraction), doubles, out + i);
    }
  }
}

template <bool kZigzag, typename Tag>
HWY_INLINE hn::Vec<Tag> FromOffsets(Tag tag, hn::Vec<Tag> offsets, hn::Vec<Tag> at) {
  if (!kZigzag) return hn::Add(at, offsets);
  const auto signs = hn::Sub(hn::Zero(tag), hn::And(offsets, hn::Set(tag, 1)));
  return hn::Add(at, hn::Xor(hn::ShiftRight<1>(offsets), signs));
}

template <bool kZigzag>
HWY_INLINE void UnpackGroup(const uint8_t* group, size_t width, uint64_t at, uint64_t* out) {
  const Words words;
#pragma GCC unroll 8
  for (size_t i = 0; i < kGroupSize; i += kLanes) {
    const auto offsets = Extract(group, kLayouts[width], i);
    hn::StoreU(FromOffsets<kZigzag>(words, offsets, hn::Set(words, at)), words, out + i);
  }
}

template <bool kZigzag>
HWY_INLINE void UnpackGroup(const uint8_t* group, size_t width, uint64_t at, uint32_t* out) {
#if HWY_MAX_BYTES >= 32 && !HWY_HAVE_SCALABLE
  if (HWY_LIKELY(width <= kMaxNarrowWidth)) {
    const Halves halves;
    const auto offsets = ExtractNarrow(group, width, kNarrowLayouts[width]);
    const auto origin = hn::Set(halves, static_cast<uint32_t>(at));
    return hn::StoreU(FromOffsets<kZigzag>(halves, offsets, origin), halves, out);
  }
#endif
  std::array<uint64_t, kGroupSize> whole;
  UnpackGroup<kZigzag>(group, width, at, whole.data());
  for (size_t i = 0; i < kGroupSize; ++i) out[i] = static_cast<uint32_t>(whole[i]);
}

size_t SumOfWidths(std::span<const uint8_t> widths) {
  size_t sum = 0;
  size_t i = 0;
#if HWY_TARGET != HWY_SCALAR && !HWY_HAVE_SCALABLE
  const hn::Repartition<uint8_t, Words> bytes;
  auto sums = hn::Zero(Words());
  for (; i + hn::Lanes(bytes) <= widths.size(); i += hn::Lanes(bytes)) {
    sums = hn::Add(sums, hn::SumsOf8(hn::LoadU(bytes, &widths[i])));
  }
  sum = hn::GetLane(hn::SumOfLanes(Words(), sums));
#endif
  for (; i < widths.size(); ++i) sum += widths[i];
  return sum;
}

template <bool kZigzag, typename Word>
void UnpackEach(const uint8_t* group, std::span<const uint8_t> widths, uint64_t at,
                Word* HWY_RESTRICT out) {
#pragma GCC unroll 2
  for (const size_t width : widths) {
    UnpackGroup<kZigzag>(group, width, at, out);
    group += width;
    out += kGroupSize;
  }
}

// The groups that cannot be read without passing the end are read from a copy.
template <typename Word>
void UnpackAllGroups(ByteView packed, std::span<const uint8_t> widths, Origin origin, Word* out) {
  const auto unpack = origin.zigzag ? UnpackEach<true, Word> : UnpackEach<false, Word>;
  size_t safe = widths.size();
  size_t safe_bytes = SumOfWidths(widths);
  while (safe > 0 && safe_bytes + kOverread > packed.size()) safe_bytes -= widths[--safe];
  if (safe == widths.size()) return unpack(packed.data(), widths, origin.at, out);
  // The tail is copied first, so that its stores have completed by the time it is read.
  const Padded padded = PaddedCopy(packed.subspan(safe_bytes));
  unpack(packed.data(), widths.first(safe), origin.at, out);
  unpack(padded.data(), widths.subspan(safe), origin.at, out + safe * kGroupSize);
}

void UnpackWideKernel(ByteView packed, std::span<const uint8_t> widths, Origin origin,
                      uint64_t* out) {
  UnpackAllGroups(packed, widths, origin, out);
}

void UnpackNarrowKernel(ByteView packed, std::span<const uint8_t> widths, Origin origin,
                        uint32_t* out) {
  UnpackAllGroups(packed, widths, origin, out);
}

void MeasureGroupsKernel(std::span<const uint64_t> numbers, Origin origin, uint8_t* widths) {
  const Words words;
  const auto at = hn::Set(words, origin.at);
  const auto width_of = [](uint64_t any) {
    const auto width = static_cast<uint8_t>(std::bit_width(any));
    return IsGroupWidth(width) ? width : uint8_t{64};
  };
  for (; numbers.size() >= kGroupSize; numbers = numbers.subspan(kGroupSize)) {
    auto any = hn::Zero(words);
    for (size_t i = 0; i < kGroupSize; i += kLanes) {
      auto offsets = hn::Sub(hn::LoadU(words, &numbers[i]), at);
      if (origin.zigzag) {
        const auto signs = hn::BroadcastSignBit(hn::BitCast(Signed(), offsets));
        offsets = hn::Xor(hn::Add(offsets, offsets), hn::BitCast(words, signs));
      }
      any = hn::Or(any, offsets);
    }
    std::array<uint64_t, kLanes> lanes;
    hn::StoreU(any, words, lanes.data());
    for (size_t i = 1; i < kLanes; ++i) lanes[0] |= lanes[i];
    *widths++ = width_of(lanes[0]);
  }
  uint64_t any = 0;
  for (const uint64_t number : numbers) any |= origin.To(number);
  if (!numbers.empty()) *widths = width_of(any);
}

Spread MeasureSpreadKernel(std::span<const uint64_t> numbers, uint64_t usual) {
  const Signed lanes;
  const auto* values = reinterpret_cast<const int64_t*>(numbers.data());
  const auto usuals = hn::Set(lanes, static_cast<int64_t>(usual));
  auto lows = hn::Set(lanes, values[0]);
  auto highs = lows;
  auto matches = hn::Zero(lanes);
  size_t i = 0;
  for (; i + kLanes <= numbers.size(); i += kLanes) {
    const auto some = hn::LoadU(lanes, values + i);
    lows = hn::Min(lows, some);
    highs = hn::Max(highs, some);
    matches = hn::Sub(matches, hn::VecFromMask(lanes, hn::Eq(some, usuals)));
  }
  int64_t low = hn::GetLane(hn::MinOfLanes(lanes, lows));
  int64_t high = hn::GetLane(hn::MaxOfLanes(lanes, highs));
  size_t others = i - hn::GetLane(hn::SumOfLanes(lanes, matches));
  for (; i < numbers.size(); ++i) {
    low = std::min(low, values[i]);
    high = std::max(high, values[i]);
    others += numbers[i] != usual ? 1 : 0;
  }
  return {static_cast<uint64_t>(low), static_cast<uint64_t>(high), others};
}

void FillWordsKernel(uint8_t* bytes, size_t count, uint64_t word) {
  if (count < kGroupSize) {
    for (size_t i = 0; i < count; ++i) Store(bytes + 8 * i, word);
    return;
  }
  const hn::CappedTag<double, kGroupSize> doubles;
  const auto fill_group = [&](size_t first) HWY_ATTR {
#pragma GCC unroll 8
    for (size_t i = 0; i < kGroupSize; i += hn::Lanes(doubles)) {
      hn::StoreU(hn::Set(doubles, FromBits(word)), doubles,
                 reinterpret_cast<double*>(bytes) + first + i);
    }
  };
  // Only the first and the last store are unaligned, so the others never cross a cache line.
  fill_group(0);
  const size_t aligned = kGroupSize - reinterpret_cast<uintptr_t>(bytes) / 8 % kGroupSize;
  for (size_t i = aligned; i + kGroupSize < count; i += kGroupSize) fill_group(i);
  fill_group(count - kGroupSize);
}

}  // namespace
}  // namespace silverback::codecs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace silverback::codecs {
namespace {

HWY_EXPORT(UnpackScaledKernel);
HWY_EXPORT(UnpackWideKernel);
HWY_EXPORT(UnpackNarrowKernel);
HWY_EXPORT(MeasureGroupsKernel);
HWY_EXPORT(MeasureSpreadKernel);
HWY_EXPORT(FillWordsKernel);

// Appends bit fields to a buffer, which needs eight spare bytes after the last field.
class Packer {
 public:
  explicit Packer(uint8_t* next) : next_(next) {}

  void Put(uint64_t integer, uint32_t width) {
    if (width > 56) {
      PutShort(integer & LowBits(32), 32);
      PutShort(integer >> 32, width - 32);
    } else {
      PutShort(integer, width);
    }
  }

 private:
  void PutShort(uint64_t integer, uint32_t width) {
    pending_ |= integer << pending_bits_;
    pending_bits_ += width;
    Store(next_, pending_);
    next_ += pending_bits_ / 8;
    pending_ >>= pending_bits_ & ~7U;
    pending_bits_ %= 8;
  }

  uint8_t* next_;
  uint64_t pending_ = 0;
  uint32_t pending_bits_ = 0;
};

template <typename Fill>
void AppendPacked(size_t size, Bytes& out, const Fill& fill) {
  const size_t start = out.size();
  out.resize(start + size + 8);
  Packer packer(out.data() + start);
  fill(packer);
  out.resize(start + size);
}

}  // namespace

void PackBits(std::span<const uint64_t> integers, uint32_t width, Bytes& out) {
  AppendPacked(PackedSize(integers.size(), width), out, [&](Packer& packer) {
    for (const uint64_t integer : integers) packer.Put(integer, width);
  });
}

void UnpackBits(ByteView packed, uint32_t width, const Scratch<uint64_t>& out) {
  if (IsGroupWidth(width)) {
    const Scratch<uint8_t> widths(GroupCount(out.size()));
    std::ranges::fill(widths, width);
    return UnpackGroups(packed, widths.span(), {}, out.data());
  }
  for (size_t i = 0, bit = 0; i < out.size(); ++i, bit += width) {
    const uint64_t low = Load<uint64_t>(&packed[bit / 8]) >> (bit % 8);
    const uint64_t high =
        bit % 8 + width > 64 ? uint64_t{packed[bit / 8 + 8]} << (64 - bit % 8) : 0;
    out[i] = (low | high) & LowBits(width);
  }
}

void UnpackScaled(ByteView packed, uint32_t width, const Scaling& scaling, std::span<double> out) {
  const auto unpack = HWY_DYNAMIC_DISPATCH(UnpackScaledKernel);
  size_t groups = 0;
  if (packed.size() >= kOverread) {
    groups = std::min(out.size() / kGroupSize, (packed.size() - kOverread) / std::max(width, 1U));
    unpack(packed.data(), groups, width, scaling, out.data());
  }
  out = out.subspan(groups * kGroupSize);
  if (out.empty()) return;
  const Padded padded = PaddedCopy(packed.subspan(groups * width));
  groups = out.size() / kGroupSize;
  unpack(padded.data(), groups, width, scaling, out.data());
  if (const size_t left = out.size() % kGroupSize; left > 0) {
    std::array<double, kGroupSize> last;
    unpack(padded.data() + groups * width, 1, width, scaling, last.data());
    std::copy_n(last.begin(), left, out.last(left).begin());
  }
}

void MeasureGroups(std::span<const uint64_t> numbers, Origin origin, uint8_t* widths) {
  HWY_DYNAMIC_DISPATCH(MeasureGroupsKernel)(numbers, origin, widths);
}

size_t GroupsSize(std::span<const uint8_t> widths, size_t count) {
  if (widths.empty()) return 0;
  // Processes eight widths at a time, to get their sum and whether any is over 57.
  constexpr uint64_t kEachByte = 0x0101010101010101;
  constexpr uint64_t kEvenBytes = 0x00ff00ff00ff00ff;
  size_t size = 0;
  uint64_t wide = 0;
  size_t i = 0;
  for (; i + 8 <= widths.size(); i += 8) {
    const auto eight = Load<uint64_t>(&widths[i]);
    size += ((eight & kEvenBytes) + (eight >> 8 & kEvenBytes)) * 0x0001000100010001 >> 48;
    wide |= (eight | (eight + (127 - 57) * kEachByte)) & (128 * kEachByte);
  }
  for (; i < widths.size(); ++i) {
    size += widths[i];
    wide |= widths[i] > 57 ? 1 : 0;
  }
  if (wide != 0 && !std::ranges::all_of(widths, IsGroupWidth)) return SIZE_MAX;
  return size - widths.back() + PackedSize(count - (widths.size() - 1) * kGroupSize, widths.back());
}

void PackGroups(std::span<const uint64_t> numbers, Origin origin, std::span<const uint8_t> widths,
                Bytes& out) {
  AppendPacked(GroupsSize(widths, numbers.size()), out, [&](Packer& packer) {
    for (const uint32_t width : widths) {
      const auto group = numbers.first(std::min(numbers.size(), kGroupSize));
      numbers = numbers.subspan(group.size());
      if (width == 0) continue;
      for (const uint64_t number : group) packer.Put(origin.To(number), width);
    }
  });
}

void UnpackGroups(ByteView packed, std::span<const uint8_t> widths, Origin origin, uint64_t* out) {
  HWY_DYNAMIC_DISPATCH(UnpackWideKernel)(packed, widths, origin, out);
}

void UnpackGroups(ByteView packed, std::span<const uint8_t> widths, Origin origin, uint32_t* out) {
  HWY_DYNAMIC_DISPATCH(UnpackNarrowKernel)(packed, widths, origin, out);
}

Spread MeasureSpread(std::span<const uint64_t> numbers, uint64_t usual) {
  return HWY_DYNAMIC_DISPATCH(MeasureSpreadKernel)(numbers, usual);
}

void FillWords(void* words, size_t count, uint64_t word) {
  HWY_DYNAMIC_DISPATCH(FillWordsKernel)(static_cast<uint8_t*>(words), count, word);
}

}  // namespace silverback::codecs
#endif
