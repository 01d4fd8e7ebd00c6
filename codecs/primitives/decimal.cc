#include "silverback/codecs/primitives/decimal.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <optional>

#include "silverback/base/samples.h"
#include "silverback/codecs/primitives/bit_packing.h"
#include "silverback/codecs/primitives/decimal_kernels.h"
#include "silverback/codecs/primitives/integer_stream.h"
#include "silverback/codecs/primitives/transforms.h"

namespace silverback::codecs {
namespace {

constexpr size_t kProbeCount = 16;
constexpr uint64_t kMaxRatio = 1'000'000;

// The flags of the byte that follows the first when its top bit is set.
constexpr uint8_t kHasRatio = 1;
constexpr uint8_t kHasFactor = 2;
constexpr uint8_t kHasBase = 4;
constexpr uint8_t kHasCorrections = 8;
constexpr uint8_t kIsWide = 16;

constexpr auto kPowersOfTen = [] {
  std::array<double, Scale::kMaxPlaces + 1> powers{1};
  for (size_t i = 1; i < powers.size(); ++i) powers[i] = powers[i - 1] * 10;
  return powers;
}();

double DivisorOf(const Scale& scale) {
  return kPowersOfTen[scale.places] * static_cast<double>(scale.ratio);
}

Dequantization DequantizationOf(const Scale& scale, uint32_t running_sums) {
  return {static_cast<double>(scale.factor), static_cast<double>(scale.base), DivisorOf(scale),
          running_sums};
}

bool IsNearlyWhole(double magnitude, double tolerance) {
  const double rounded = (magnitude + kRoundingShift) - kRoundingShift;
  return std::abs(magnitude - rounded) <= magnitude * tolerance;
}

// Returns the fewest decimal places that give the value up to rounding noise, or kBits if none do.
uint32_t PlacesOf(double magnitude) {
  for (uint32_t places = 0; places <= Scale::kMaxPlaces; ++places) {
    const double scaled = magnitude * kPowersOfTen[places];
    if (scaled >= kLargestDecimal) break;
    // A value with more digits is more likely to be nearly whole by chance, so it gets a tighter
    // tolerance.
    if (IsNearlyWhole(scaled, scaled < 1e11 ? 0x1p-46 : 0x1p-52)) return places;
  }
  return Scale::kBits;
}

// Returns the smallest denominator of a fraction that agrees with `magnitude` to 15 digits. It is
// found from the continued fraction.
std::optional<uint64_t> DenominatorOf(double magnitude) {
  constexpr double kTolerance = 6e-15;
  double rest = magnitude - std::floor(magnitude);
  for (double before = 0, denominator = 1; denominator <= kMaxRatio;) {
    const double scaled = magnitude * denominator;
    if (scaled * denominator > 0.05 / kTolerance) break;
    if (IsNearlyWhole(scaled, kTolerance)) return static_cast<uint64_t>(denominator);
    const double term = std::floor(1 / rest + 1e-7);
    rest = std::abs(1 / rest - term);
    before = std::exchange(denominator, term * denominator + before);
  }
  return std::nullopt;
}

// Looks for a common denominator. Averages are often a sum divided by a fixed count, such as 60,
// and so have no short decimal form.
std::optional<Scale> FindRatio(std::span<const double> probes) {
  uint64_t ratio = 1;
  size_t failures = 0;
  for (const double probe : probes) {
    const std::optional<uint64_t> denominator = DenominatorOf(probe);
    if (denominator && std::lcm(ratio, *denominator) <= kMaxRatio) {
      ratio = std::lcm(ratio, *denominator);
    } else if (++failures * 8 > probes.size()) {
      return std::nullopt;
    }
  }
  return Scale{.places = 0, .ratio = ratio};
}

// Requires positive, finite `probes`.
Scale FindScale(std::span<const double> probes) {
  if (probes.empty()) return {};
  std::array<uint32_t, Scale::kBits + 1> counts{};
  uint64_t any_bits = 0;
  double largest = 0;
  for (const double probe : probes) {
    ++counts[PlacesOf(probe)];
    any_bits |= ToBits(probe);
    largest = std::max(largest, probe);
  }
  // Each decimal place costs every value 3.3 bits. A value that needs more places costs about 56
  // bits, or 17 places' worth.
  constexpr size_t kMissCost = 17;
  uint32_t best = 0;
  size_t best_cost = SIZE_MAX;
  size_t best_misses = 0;
  for (size_t places = 0, misses = probes.size(); places <= Scale::kMaxPlaces; ++places) {
    misses -= counts[places];
    const size_t cost = places * probes.size() + misses * kMissCost;
    if (counts[places] > 0 && cost < best_cost) {
      std::tie(best, best_cost, best_misses) = std::tuple(places, cost, misses);
    }
  }
  const double largest_integer = largest * kPowersOfTen[best];
  const bool poor = best_cost == SIZE_MAX || best_misses * 4 > probes.size();
  const bool widened_floats = (any_bits & LowBits(29)) == 0;
  if (widened_floats && (poor || (best > 0 && largest_integer > 1e9))) return {Scale::kBits};
  if (poor || (best > 2 && largest_integer > 1e11)) {
    if (const std::optional<Scale> ratio = FindRatio(probes)) return *ratio;
  }
  return {poor || largest_integer * 2 >= kLargestDecimal ? Scale::kBits : best};
}

class Probes {
 public:
  void Add(double value) {
    if (value != 0 && std::isfinite(value)) magnitudes_[count_++] = std::abs(value);
  }
  bool full() const { return count_ == kProbeCount; }
  std::span<const double> span() const { return std::span(magnitudes_).first(count_); }

 private:
  std::array<double, kProbeCount> magnitudes_;
  size_t count_ = 0;
};

bool IsMiss(uint64_t correction) { return correction + kLargestNoise >= 2 * kLargestNoise; }

}  // namespace

Decimals::Decimals(std::span<const double> values)
    : integers_(values.size()), corrections_(values.size()) {
  Probes probes;
  const size_t probe_count = std::min(values.size(), kProbeCount);
  for (size_t i = 0; i < probe_count; ++i) {
    probes.Add(values[ProbePosition(i, probe_count, values.size())]);
  }
  scale_ = FindScale(probes.span());
  const auto quantize = [&](const Scale& scale) {
    return Quantize(values, DivisorOf(scale), integers_.data(), corrections_.data());
  };

  Misfits misfits;
  if (scale_.places != Scale::kBits) misfits = quantize(scale_);
  if (misfits.misses * 32 > values.size()) {
    // The probes were not representative, so probe again among the values that the scale missed.
    Probes missed;
    size_t zeros = 0;
    for (size_t i = 0, seen = 0; i < values.size(); ++i) {
      zeros += values[i] == 0 ? 1 : 0;
      if (IsMiss(corrections_[i]) && seen++ % (misfits.misses / kProbeCount + 1) == 0) {
        missed.Add(values[i]);
      }
    }
    const Scale finer = FindScale(missed.span());
    const size_t others = values.size() - zeros;
    if (finer.places == Scale::kBits) {
      if (misfits.misses * 3 > others) scale_ = finer;
    } else if (DivisorOf(finer) > DivisorOf(scale_)) {
      const Misfits retried = quantize(finer);
      const double saved =
          56 * (static_cast<double>(misfits.misses) - static_cast<double>(retried.misses));
      const double spent =
          (std::ilogb(DivisorOf(finer) / DivisorOf(scale_)) + 0.5) * static_cast<double>(others);
      if (saved > spent) scale_ = finer;
      misfits = saved > spent ? retried : quantize(scale_);
    }
  }
  if (scale_.places == Scale::kBits) {
    UseBits(values);
    return;
  }

  corrected_ = misfits.corrected > 0;
  // A value that is out of range takes its neighbour's integer, which costs the sequence nothing.
  for (size_t i = 1; i < values.size() && misfits.misses > 0; ++i) {
    if (integers_[i] != 0 || !IsMiss(corrections_[i])) continue;
    integers_[i] = integers_[i - 1];
    const auto integer = static_cast<double>(static_cast<int64_t>(integers_[i]));
    corrections_[i] = ToBits(values[i]) - ToBits(integer / DivisorOf(scale_));
  }
  DivideOutFactor();
  const Spread spread = MeasureSpread(integers_.span(), 0);
  narrow_ = std::in_range<int32_t>(static_cast<int64_t>(spread.lowest)) &&
            std::in_range<int32_t>(static_cast<int64_t>(spread.highest));
}

void Decimals::UseBits(std::span<const double> values) {
  uint64_t varying = 0;
  for (const double value : values) varying |= ToBits(value) ^ ToBits(values[0]);
  const int shift = std::countr_zero(varying) % 64;
  scale_.factor = uint64_t{1} << shift;
  scale_.base = ToBits(values[0]) & LowBits(shift);
  for (size_t i = 0; i < values.size(); ++i) integers_[i] = ToBits(values[i]) >> shift;
}

void Decimals::DivideOutFactor() {
  const uint64_t factor = CommonFactor(integers_.span());
  // The factor must save more bits than it takes to store.
  if ((std::bit_width(factor) - 1) * (integers_.size() - 1) < 24) return;
  const auto remainder = static_cast<int64_t>(integers_[0]) % static_cast<int64_t>(factor);
  scale_.factor = factor;
  scale_.base = static_cast<uint64_t>(remainder) + (remainder < 0 ? factor : 0);
  const ExactDivisor divisor(factor);
  for (uint64_t& integer : integers_) integer = divisor.Divide(integer - scale_.base);
}

void Decimals::PutScale(uint32_t tag, Bytes& out) const {
  const uint8_t flags = (scale_.ratio != 1 ? kHasRatio : 0) |
                        (scale_.factor != 1 ? kHasFactor : 0) | (scale_.base != 0 ? kHasBase : 0) |
                        (corrected_ ? kHasCorrections : 0) |
                        (narrow_ || scale_.places == Scale::kBits ? 0 : kIsWide);
  out.push_back(static_cast<uint8_t>(scale_.places | tag << 5 | (flags != 0 ? 0x80 : 0)));
  if (flags != 0) out.push_back(flags);
  if ((flags & kHasRatio) != 0) PutVarint(out, scale_.ratio);
  if ((flags & kHasFactor) != 0) PutVarint(out, scale_.factor);
  if ((flags & kHasBase) != 0) PutVarint(out, scale_.base);
  if (corrected_) EncodeIntegers(corrections_.span(), out);
}

DecimalDecoder::DecimalDecoder(ByteReader& reader, size_t count) : corrections_(count) {
  const uint8_t first = reader.Byte();
  const uint8_t flags = (first & 0x80) != 0 ? reader.Byte() : 0;
  tag_ = first >> 5 & 3;
  scale_.places = first & 31;
  if ((flags & kHasRatio) != 0) scale_.ratio = reader.Varint();
  if ((flags & kHasFactor) != 0) scale_.factor = reader.Varint();
  if ((flags & kHasBase) != 0) scale_.base = reader.Varint();
  narrow_ = (flags & kIsWide) == 0 && scale_.places != Scale::kBits;
  corrected_ = (flags & kHasCorrections) != 0;
  if (corrected_) DecodeIntegers(reader, corrections_);
  if (scale_.places > Scale::kBits || flags >= 2 * kIsWide || scale_.ratio == 0 ||
      scale_.factor == 0) {
    reader.Fail();
  }
}

void DecimalDecoder::Restore(const Scratch<uint64_t>& differences, uint32_t running_sums,
                             std::span<double> values) const {
  if (scale_.places != Scale::kBits) {
    return Dequantize(differences.data(), corrected_ ? corrections_.data() : nullptr,
                      DequantizationOf(scale_, running_sums), values);
  }
  if (running_sums > 1) UndoDelta(differences.span());
  const uint64_t* const input = differences.data();
  const uint64_t factor = scale_.factor;
  const uint64_t base = scale_.base;
  uint64_t bits = base;
#pragma GCC unroll 4
  for (size_t i = 0; i < values.size(); ++i) {
    bits = (running_sums > 0 ? bits : base) + input[i] * factor;
    values[i] = FromBits(bits);
  }
}

void DecimalDecoder::Restore(const Scratch<uint32_t>& differences, uint32_t running_sums,
                             std::span<double> values) const {
  Dequantize(differences.data(), corrected_ ? corrections_.data() : nullptr,
             DequantizationOf(scale_, running_sums), values);
}

}  // namespace silverback::codecs
