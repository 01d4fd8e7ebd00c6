// Reversible transforms of integer sequences. Arithmetic wraps.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

namespace silverback::codecs {

// Keeps the first number, and turns each other into its difference from the one before.
inline void Delta(std::span<uint64_t> numbers) {
  uint64_t previous = 0;
  for (uint64_t& number : numbers) number -= std::exchange(previous, number);
}

template <typename Word>
void UndoDelta(std::span<Word> numbers) {
  Word sum = 0;
#pragma GCC unroll 4
  for (Word& number : numbers) number = sum += number;
}

// Keeps the first number and the first difference, and turns the rest into changes of difference.
inline void DeltaOfDelta(std::span<uint64_t> numbers) {
  Delta(numbers);
  if (!numbers.empty()) Delta(numbers.subspan(1));
}

// Calls visit(count, value) for each run of equal elements.
template <typename T, typename Visit>
void ForEachRun(std::span<const T> elements, const Visit& visit) {
  for (size_t begin = 0, end = 0; begin < elements.size(); begin = end) {
    while (end < elements.size() && elements[end] == elements[begin]) ++end;
    visit(end - begin, elements[begin]);
  }
}

// Exact division by a fixed divisor, and a test of divisibility, both done by multiplying with the
// divisor's modular inverse.
class ExactDivisor {
 public:
  // Requires divisor > 0.
  explicit ExactDivisor(uint64_t divisor)
      : shift_(__builtin_ctzll(divisor)),
        inverse_(divisor >> shift_),
        limit_(UINT64_MAX / divisor) {
    // Newton's method doubles the correct low bits of the inverse each time, from three.
    const uint64_t odd = inverse_;
    for (int step = 0; step < 5; ++step) inverse_ *= 2 - odd * inverse_;
  }

  bool Divides(uint64_t number) const {
    const uint64_t product = number * inverse_;
    return ((product >> shift_) | (product << (-shift_ & 63))) <= limit_;
  }

  // `multiple` may be negative, in two's complement.
  uint64_t Divide(uint64_t multiple) const {
    return static_cast<uint64_t>(static_cast<int64_t>(multiple) >> shift_) * inverse_;
  }

 private:
  int shift_;
  uint64_t inverse_;
  uint64_t limit_;
};

constexpr uint64_t Magnitude(uint64_t difference) {
  return difference >> 63 != 0 ? 0 - difference : difference;
}

// Returns the greatest common divisor of the numbers' differences from the first, or 1 if all the
// numbers are equal.
uint64_t CommonFactor(std::span<const uint64_t> numbers);

// Returns the signed median of a small sample of the numbers. Requires at least one number.
uint64_t TypicalValue(std::span<const uint64_t> numbers);

// Returns the position of the i-th of `count` probes into `size` elements. The probes are spread
// evenly, with jitter so that they do not all hit the same phase of periodic data.
constexpr size_t ProbePosition(size_t i, size_t count, size_t size) {
  const size_t begin = i * size / count;
  const size_t room = (i + 1) * size / count - begin;
  return begin + ((i * 40503 % 65536) * room >> 16);
}

}  // namespace silverback::codecs
