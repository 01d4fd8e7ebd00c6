#include "silverback/codecs/primitives/transforms.h"

#include <algorithm>
#include <array>
#include <numeric>

namespace silverback::codecs {

uint64_t CommonFactor(std::span<const uint64_t> numbers) {
  uint64_t factor = 0;
  ExactDivisor divisor(1);
  for (const uint64_t number : numbers) {
    const uint64_t distance = Magnitude(number - numbers[0]);
    if (factor == 0 ? distance == 0 : divisor.Divides(distance)) continue;
    factor = std::gcd(factor, distance);
    if (factor == 1) break;
    divisor = ExactDivisor(factor);
  }
  return std::max<uint64_t>(factor, 1);
}

uint64_t TypicalValue(std::span<const uint64_t> numbers) {
  constexpr size_t kProbes = 15;
  std::array<int64_t, kProbes> probes;
  const size_t count = std::min(numbers.size(), kProbes);
  for (size_t i = 0; i < count; ++i) {
    // This insertion sort is branch-free, because unordered numbers would defeat branch prediction.
    auto probe = static_cast<int64_t>(numbers[ProbePosition(i, count, numbers.size())]);
    for (size_t j = 0; j < i; ++j) {
      const int64_t other = probes[j];
      probes[j] = other < probe ? other : probe;
      probe = other < probe ? probe : other;
    }
    probes[i] = probe;
  }
  return static_cast<uint64_t>(probes[count / 2]);
}

}  // namespace silverback::codecs
