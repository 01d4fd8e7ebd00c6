#include "silverback/codecs/primitives/universal_codes.h"

#include <algorithm>
#include <bit>

#include "silverback/codecs/primitives/transforms.h"

namespace silverback::codecs {

void WriteGamma(BitWriter& bits, uint64_t n) {
  // For the largest n the number has 65 bits, and wraps to its low 64.
  const uint64_t number = n + 1;
  const uint32_t zeros = number == 0 ? 64 : std::bit_width(number) - 1;
  bits.WriteLow(0, zeros);
  bits.Write(1, 1);
  bits.WriteLow(number, zeros);
}

uint64_t ReadLongGamma(BitReader& bits) {
  uint32_t zeros = std::min(std::countl_zero(bits.Peek()), 32);
  bits.Skip(zeros);
  if (zeros == 32) {
    const uint32_t more = std::min(std::countl_zero(bits.Peek()), 32);
    bits.Skip(more);
    zeros += more;
  }
  bits.Skip(1);
  return (zeros == 64 ? 0 : uint64_t{1} << zeros) + bits.ReadOrZero(zeros) - 1;
}

void WriteRice(BitWriter& bits, uint64_t n, uint32_t k) {
  const uint64_t magnitude = Magnitude(n);
  bits.Write(n >> 63, 1);
  if (const uint64_t quotient = magnitude >> k; quotient < kRiceEscape) {
    bits.WriteLow(~uint64_t{1}, static_cast<uint32_t>(quotient) + 1);
    bits.WriteLow(magnitude, k);
  } else {
    bits.WriteLow(UINT64_MAX, kRiceEscape);
    bits.Write(magnitude, 64);
  }
}

uint64_t ReadRice(BitReader& bits, uint32_t k) {
  const bool negative = bits.Read(1) != 0;
  const uint32_t quotient = std::min<uint32_t>(std::countl_one(bits.Peek()), kRiceEscape);
  bits.Skip(std::min(quotient + 1, kRiceEscape));
  const uint64_t magnitude =
      quotient == kRiceEscape ? bits.Read(64) : (uint64_t{quotient} << k) | bits.ReadOrZero(k);
  return negative ? 0 - magnitude : magnitude;
}

uint64_t RiceBits(uint64_t n, uint32_t k) {
  const uint64_t quotient = Magnitude(n) >> k;
  return quotient < kRiceEscape ? 2 + quotient + k : 1 + kRiceEscape + 64;
}

}  // namespace silverback::codecs
