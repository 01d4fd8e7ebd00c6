// Seeded series with the shapes that monitoring data has, and some that it should not.
#pragma once

#include <cmath>
#include <cstdint>
#include <limits>
#include <random>
#include <vector>

#include "silverback/base/samples.h"

namespace silverback::test {

inline const std::vector<double> kAwkwardValues = {5000000,
                                                   5000001,
                                                   1.0,
                                                   -1.0000000000000002,
                                                   3,
                                                   7,
                                                   1.8e19,
                                                   2,
                                                   0.0,
                                                   -0.0,
                                                   FromBits(kStaleMarkerBits),
                                                   FromBits(0x7ff8000000000000),
                                                   FromBits(0xffffffffffffffff),
                                                   HUGE_VAL,
                                                   -HUGE_VAL,
                                                   5e-324,
                                                   -5e-324,
                                                   1.7976931348623157e308,
                                                   -1.7976931348623157e308,
                                                   0x1p51,
                                                   -0x1p51,
                                                   0x1p53,
                                                   0x1p63,
                                                   -0x1p63,
                                                   0x1p64,
                                                   0.1,
                                                   0.30000000000000004,
                                                   1e-18,
                                                   1e22,
                                                   1e23};

// Frozen bytes depend on the numbers of the shapes, and on what they give.
enum class Shape : uint8_t {
  kConstant,
  kEvenStep,
  kCounter,
  kDecimalWalk,
  kNoisyDecimals,
  kFloat32,
  kPages,
  kSparse,
  kFewValues,
  kFullPrecision,
  kRandomBits,
  kAwkward,
  kRatios,
  kCount
};

// Uses only the engine's raw output, which the standard fixes, so frozen bytes can rely on it.
inline std::vector<double> MakeValues(Shape shape, size_t count, uint64_t seed) {
  std::mt19937_64 random(seed);
  const auto below = [&](uint64_t end) { return static_cast<double>(random() % end); };
  double level = below(1'000'000);
  std::vector<double> values(count);
  for (double& value : values) {
    switch (shape) {
      case Shape::kConstant:
        value = level / 100;
        break;
      case Shape::kEvenStep:
        value = level += 15;
        break;
      case Shape::kCounter:
        value = level = below(300) == 0 ? 0 : level + 1000 + below(50);
        break;
      case Shape::kDecimalWalk:
        value = (level += below(41) - 20) / 100;
        break;
      case Shape::kNoisyDecimals:
        value = below(5000) * 0.001 + 0.1;
        break;
      case Shape::kFloat32:
        value = static_cast<float>((level += below(41) - 20) / 7);
        break;
      case Shape::kPages:
        value = (level += below(9) - 4) * 4096;
        break;
      case Shape::kSparse:
        value = below(40) == 0 ? level += below(1000) : level;
        break;
      case Shape::kFewValues:
        value = 1 / (3 + below(5));
        break;
      case Shape::kFullPrecision:
        value = 1 + below(1ULL << 52) * 0x1p-52;
        break;
      case Shape::kRatios:
        value = below(200'000) / 60;
        break;
      case Shape::kRandomBits:
        value = FromBits(random());
        break;
      default:
        value = kAwkwardValues[random() % kAwkwardValues.size()];
    }
  }
  return values;
}

inline std::vector<Shape> AllShapes() {
  std::vector<Shape> shapes(static_cast<size_t>(Shape::kCount));
  for (size_t i = 0; i < shapes.size(); ++i) shapes[i] = static_cast<Shape>(i);
  return shapes;
}

}  // namespace silverback::test
