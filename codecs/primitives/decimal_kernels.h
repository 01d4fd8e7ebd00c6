// The SIMD loops of the decimal transform. The results are the same on every processor.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace silverback::codecs {

// Below this magnitude, adding and subtracting kRoundingShift rounds a double to an integer.
inline constexpr double kLargestDecimal = 0x1p51;
inline constexpr double kRoundingShift = 0x1p52 + 0x1p51;

// A correction of more than this many ULPs means that the scale does not suit the value.
inline constexpr int64_t kLargestNoise = 1 << 10;

struct Misfits {
  size_t corrected = 0;
  size_t misses = 0;  // Values whose correction is beyond kLargestNoise.
};

// Sets each integer to round(value * divisor), and each correction to the value's bits minus the
// bits of integer / divisor. A value that is out of range gets the integer 0. Both outputs need
// Scratch::kSlack spare elements.
Misfits Quantize(std::span<const double> values, double divisor, uint64_t* integers,
                 uint64_t* corrections);

struct Dequantization {
  double factor;
  double base;
  double divisor;
  uint32_t running_sums;  // How many prefix sums (0 to 2) to take of the integers first.
};

// Fills `values` with (integer * factor + base) / divisor, plus the corrections unless they are
// null. Both inputs need Scratch::kSlack spare elements.
void Dequantize(const uint64_t* integers, const uint64_t* corrections, const Dequantization& how,
                std::span<double> values);

// This overload is for integers that fit int32 after their prefix sums.
void Dequantize(const uint32_t* integers, const uint64_t* corrections, const Dequantization& how,
                std::span<double> values);

// Returns how many values differ in their bits from their predecessor.
size_t CountChanges(std::span<const double> values);

// Decodes runs: writes levels[i] 1 + repeats[i] times, and fills the rest of `values` with one
// further level. Returns false if no room is left for that last run.
bool ExpandRuns(std::span<const uint32_t> repeats, const double* levels, std::span<double> values);

}  // namespace silverback::codecs
