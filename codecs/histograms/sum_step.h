// The sum of a counter histogram is a running total. Its steps are short decimals, such as whole
// nanoseconds, long after rounding has made the total itself use all its digits.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>

#include "silverback/base/samples.h"

namespace silverback::codecs {

// Leads from any double to any other, exactly. Both numbers are in two's complement.
struct SumStep {
  static constexpr uint32_t kMaxPlaces = 9;

  static SumStep Between(double from, double to, uint32_t places) {
    const double scaled = (to - from) * kUnitsInOne[places];
    SumStep step;
    if (std::abs(scaled) < 0x1p53)
      step.units = static_cast<int64_t>(scaled + std::copysign(0.5, scaled));
    step.correction = ToBits(to) - ToBits(step.After(from, places));
    return step;
  }

  double After(double from, uint32_t places) const {
    // Adding zero would change -0, and some NaNs.
    if (units != 0) from += static_cast<double>(static_cast<int64_t>(units)) / kUnitsInOne[places];
    return FromBits(ToBits(from) + correction);
  }

  uint64_t units = 0;       // Each is 10^-places.
  uint64_t correction = 0;  // It is added to the bits of the result.

 private:
  static constexpr std::array<double, kMaxPlaces + 1> kUnitsInOne = {1,   1e1, 1e2, 1e3, 1e4,
                                                                     1e5, 1e6, 1e7, 1e8, 1e9};
};

}  // namespace silverback::codecs
