#include "silverback/codecs/primitives/decimal_kernels.h"

#include <algorithm>
#include <array>
#include <utility>

#include "silverback/base/samples.h"

// Highway compiles this file once for each instruction set.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "silverback/codecs/primitives/decimal_kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace silverback::codecs::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

#if HWY_HAVE_SCALABLE
using Doubles = hn::CappedTag<double, 1>;
#else
using Doubles = hn::CappedTag<double, 4>;
#endif
using Words = hn::RebindToUnsigned<Doubles>;
constexpr size_t kLanes = hn::MaxLanes(Doubles());

Misfits QuantizeKernel(std::span<const double> values, double divisor, uint64_t* integers,
                       uint64_t* corrections) {
  const Doubles doubles;
  const Words words;
  const auto scale = hn::Set(doubles, divisor);
  const auto shift = hn::Set(doubles, kRoundingShift);
  Misfits misfits;
  const auto step = [&](const double* from, size_t i) HWY_ATTR {
    const auto some = hn::LoadU(doubles, from);
    const auto scaled = hn::Mul(some, scale);
    const auto in_range = hn::Lt(hn::Abs(scaled), hn::Set(doubles, kLargestDecimal - 1));
    const auto shifted = hn::Add(hn::IfThenElseZero(in_range, scaled), shift);
    auto restored = hn::Sub(shifted, shift);
    if (divisor != 1) restored = hn::Div(restored, scale);
    const auto errors = hn::Sub(hn::BitCast(words, some), hn::BitCast(words, restored));
    hn::StoreU(hn::Sub(hn::BitCast(words, shifted), hn::BitCast(words, shift)), words,
               integers + i);
    hn::StoreU(errors, words, corrections + i);
    const auto beyond_noise = hn::And(hn::Add(errors, hn::Set(words, kLargestNoise)),
                                      hn::Set(words, ~uint64_t{2 * kLargestNoise - 1}));
    misfits.corrected += kLanes - hn::CountTrue(words, hn::Eq(errors, hn::Zero(words)));
    misfits.misses += kLanes - hn::CountTrue(words, hn::Eq(beyond_noise, hn::Zero(words)));
  };
  size_t i = 0;
  for (; i + kLanes <= values.size(); i += kLanes) step(&values[i], i);
  std::array<double, kLanes> last{};
  std::ranges::copy(values.subspan(i), last.begin());
  step(last.data(), i);
  return misfits;
}

// Returns the prefix sums of `lanes`, starting from `total`, and adds the sum of `lanes` to each
// lane of `total`.
template <typename Tag>
HWY_INLINE hn::Vec<Tag> RunningSums([[maybe_unused]] Tag tag, hn::Vec<Tag> lanes,
                                    hn::Vec<Tag>& total) {
#if HWY_TARGET == HWY_SCALAR || HWY_HAVE_SCALABLE
  return total = hn::Add(total, lanes);
#else
  constexpr size_t kLanesPerBlock = 16 / sizeof(hn::TFromD<Tag>);
  lanes = hn::Add(lanes, hn::ShiftLeftLanes<1>(tag, lanes));
  if constexpr (kLanesPerBlock == 4) lanes = hn::Add(lanes, hn::ShiftLeftLanes<2>(tag, lanes));
  auto all = hn::Broadcast<kLanesPerBlock - 1>(lanes);
#if HWY_MAX_BYTES >= 32
  const auto swapped = hn::SwapAdjacentBlocks(all);
  lanes = hn::Add(lanes, hn::IfThenZeroElse(hn::FirstN(tag, kLanesPerBlock), swapped));
  all = hn::Add(all, swapped);
#endif
  lanes = hn::Add(lanes, total);
  total = hn::Add(total, all);
  return lanes;
#endif
}

// kTwoProducts divides an int32 by a whole number below 2^19 without a division. Let `high` be the
// first 22 bits of the reciprocal and `low` the rest. Then n * high is exact, and n * high + n *
// low is so near the quotient that it rounds the same way.
enum Division : uint8_t { kNoDivision, kTrueDivision, kTwoProducts };

// Each combination has a loop of its own, as a division alone costs as much as all the rest.
template <typename Word, uint32_t kSums, uint32_t kDivision, bool kCorrected>
HWY_FLATTEN void DequantizeLoop(const Word* integers, const uint64_t* corrections,
                                const Dequantization& how, std::span<double> values) {
  const hn::CappedTag<Word, kLanes == 1 ? 1 : kLanes * 8 / sizeof(Word)> inputs;
  const hn::CappedTag<double, hn::MaxLanes(decltype(inputs)())> doubles;
  const hn::RebindToUnsigned<decltype(doubles)> words;
  constexpr size_t kStep = hn::MaxLanes(inputs);
  const auto factor = hn::Set(doubles, how.factor);
  const auto base = hn::Set(doubles, how.base);
  const auto divisor = hn::Set(doubles, how.divisor);
  const double high = FromBits(ToBits(1 / how.divisor) >> 31 << 31);
  const double low = (1 - high * how.divisor) / how.divisor;
  const auto finish = [&](auto numbers, size_t i, double* to) HWY_ATTR {
    auto result = kDivision == kTwoProducts ? hn::Add(hn::Mul(numbers, hn::Set(doubles, high)),
                                                      hn::Mul(numbers, hn::Set(doubles, low)))
                                            : hn::Add(hn::Mul(numbers, factor), base);
    if (kDivision == kTrueDivision) result = hn::Div(result, divisor);
    if (kCorrected) {
      const auto bits = hn::Add(hn::BitCast(words, result), hn::LoadU(words, corrections + i));
      result = hn::BitCast(doubles, bits);
    }
    hn::StoreU(result, doubles, to);
  };

  auto slope = hn::Zero(inputs);
  auto total = hn::Zero(inputs);
  const auto step = [&](size_t i, double* to) HWY_ATTR {
    auto some = hn::LoadU(inputs, integers + i);
    if (kSums > 1) some = RunningSums(inputs, some, slope);
    if (kSums > 0) some = RunningSums(inputs, some, total);
    if constexpr (sizeof(Word) == 8) {
      const auto shift = hn::Set(doubles, kRoundingShift);
      const auto shifted = hn::Add(some, hn::BitCast(inputs, shift));
      finish(hn::Sub(hn::BitCast(doubles, shifted), shift), i, to);
    } else {
      const auto narrow = hn::BitCast(hn::RebindToSigned<decltype(inputs)>(), some);
#if HWY_TARGET == HWY_SCALAR || HWY_HAVE_SCALABLE || HWY_MAX_BYTES >= 64
      finish(hn::PromoteTo(doubles, narrow), i, to);
#else
      const hn::Rebind<int32_t, Doubles> half;
      finish(hn::PromoteTo(doubles, hn::LowerHalf(half, narrow)), i, to);
      finish(hn::PromoteTo(doubles, hn::UpperHalf(half, narrow)), i + kLanes, to + kLanes);
#endif
    }
  };
  double* const out = values.data();
  const size_t whole = values.size() / kStep * kStep;
  for (size_t i = 0; i < whole; i += kStep) step(i, out + i);
  if (whole == values.size()) return;
  std::array<double, kStep> last;
  step(whole, last.data());
  for (size_t i = whole; i < values.size(); ++i) out[i] = last[i - whole];
}

template <typename Word>
void DequantizeAny(const Word* integers, const uint64_t* corrections, const Dequantization& how,
                   std::span<double> values) {
  static constexpr auto kLoops = []<size_t... kLoop>(std::index_sequence<kLoop...>) {
    return std::array{DequantizeLoop<Word, kLoop / 6, kLoop / 2 % 3, kLoop % 2 != 0>...};
  }
  (std::make_index_sequence<18>());
  const bool small = sizeof(Word) == 4 && how.factor == 1 && how.base == 0 && how.divisor < 0x1p19;
  const Division division = how.divisor == 1 ? kNoDivision : small ? kTwoProducts : kTrueDivision;
  const size_t loop = 6 * how.running_sums + 2 * division + (corrections != nullptr ? 1 : 0);
  kLoops[loop](integers, corrections, how, values);
}

void DequantizeWideKernel(const uint64_t* integers, const uint64_t* corrections,
                          const Dequantization& how, std::span<double> values) {
  DequantizeAny(integers, corrections, how, values);
}

void DequantizeNarrowKernel(const uint32_t* integers, const uint64_t* corrections,
                            const Dequantization& how, std::span<double> values) {
  DequantizeAny(integers, corrections, how, values);
}

size_t CountChangesKernel(std::span<const double> values) {
  const Words words;
  auto repeats = hn::Zero(words);
  size_t i = 1;
  for (; i + kLanes <= values.size(); i += kLanes) {
    const auto same = hn::Eq(hn::BitCast(words, hn::LoadU(Doubles(), &values[i])),
                             hn::BitCast(words, hn::LoadU(Doubles(), &values[i - 1])));
    repeats = hn::Sub(repeats, hn::VecFromMask(words, same));
  }
  size_t changes = i - 1 - hn::GetLane(hn::SumOfLanes(words, repeats));
  for (; i < values.size(); ++i) changes += ToBits(values[i]) != ToBits(values[i - 1]) ? 1 : 0;
  return changes;
}

bool ExpandRunsKernel(std::span<const uint32_t> repeats, const double* levels,
                      std::span<double> values) {
  const hn::CappedTag<double, 8> doubles;
  constexpr size_t kStride = 8;
  double* at = values.data();
  size_t room = values.size();
  for (size_t run = 0; run <= repeats.size(); ++run) {
    const size_t length = run < repeats.size() ? size_t{repeats[run]} + 1 : room;
    if (length > room || length == 0) return false;
    // Writing past the end of a short run avoids a branch on its length.
    const auto level = hn::Set(doubles, levels[run]);
    size_t i = 0;
    for (; i < length && i + kStride <= room; i += kStride) {
#pragma GCC unroll 8
      for (size_t lane = 0; lane < kStride; lane += hn::Lanes(doubles))
        hn::StoreU(level, doubles, at + i + lane);
    }
    for (; i < length; ++i) at[i] = levels[run];
    at += length;
    room -= length;
  }
  return true;
}

}  // namespace
}  // namespace silverback::codecs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace silverback::codecs {

HWY_EXPORT(QuantizeKernel);
HWY_EXPORT(DequantizeWideKernel);
HWY_EXPORT(DequantizeNarrowKernel);
HWY_EXPORT(CountChangesKernel);
HWY_EXPORT(ExpandRunsKernel);

Misfits Quantize(std::span<const double> values, double divisor, uint64_t* integers,
                 uint64_t* corrections) {
  return HWY_DYNAMIC_DISPATCH(QuantizeKernel)(values, divisor, integers, corrections);
}

void Dequantize(const uint64_t* integers, const uint64_t* corrections, const Dequantization& how,
                std::span<double> values) {
  HWY_DYNAMIC_DISPATCH(DequantizeWideKernel)(integers, corrections, how, values);
}

void Dequantize(const uint32_t* integers, const uint64_t* corrections, const Dequantization& how,
                std::span<double> values) {
  HWY_DYNAMIC_DISPATCH(DequantizeNarrowKernel)(integers, corrections, how, values);
}

bool ExpandRuns(std::span<const uint32_t> repeats, const double* levels, std::span<double> values) {
  return HWY_DYNAMIC_DISPATCH(ExpandRunsKernel)(repeats, levels, values);
}

size_t CountChanges(std::span<const double> values) {
  return HWY_DYNAMIC_DISPATCH(CountChangesKernel)(values);
}

}  // namespace silverback::codecs
#endif
