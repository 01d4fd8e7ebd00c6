// The SIMD loops of the decimal transform. The results are the same on every processor.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace silverback::codecs {

// Below this magnitude, adding and subtracting kRoundingShift rounds a double to an integer.
inline constexpr double kLargestDecimal = 0x1p51;
inline constexpr double kRoundingShift = 0x1p52 + 0x1p51;

// A correction beyond this many last places means that the scale does not suit the value.
inline constexpr int64_t kLargestNoise = 1 << 10;

struct Misfits {
  size_t corrected = 0;
  size_t misses = 0;  // Corrected by more than noise.
};

// Rounds each value * divisor, and gives the value's bits less those of integer / divisor. A value
// that is out of range gets the integer 0. The outputs have the slack of a Scratch.
Misfits Quantize(std::span<const double> values, double divisor, uint64_t* integers,
                 uint64_t* corrections);

struct Dequantization {
  double factor;
  double base;
  double divisor;
  uint32_t running_sums;  // How many to take of the integers first, 0 to 2.
};

// Fills `values` with (integer * factor + base) / divisor, plus the corrections unless they are
// null. The inputs have the slack of a Scratch.
void Dequantize(const uint64_t* integers, const uint64_t* corrections, const Dequantization& how,
                std::span<double> values);

// The same for integers that, after their running sums, fit int32.
void Dequantize(const uint32_t* integers, const uint64_t* corrections, const Dequantization& how,
                std::span<double> values);

// How many values differ in their bits from the one before.
size_t CountChanges(std::span<const double> values);

// Writes each level once and then `repeats` times more, and one further level to the end. False if
// that leaves no room for the last.
bool ExpandRuns(std::span<const uint32_t> repeats, const double* levels, std::span<double> values);

}  // namespace silverback::codecs
