// Elias gamma and Rice codes.
#pragma once

#include <bit>
#include <cstdint>

#include "silverback/codecs/primitives/bit_stream.h"

namespace silverback::codecs {

// Writes the gamma code of n + 1, so that 0 has a code too: one zero for each bit after the first,
// and then the bits.
void WriteGamma(BitWriter& bits, uint64_t n);
// Reads a gamma code of any length. ReadGamma is quicker.
uint64_t ReadLongGamma(BitReader& bits);

inline uint64_t ReadGamma(BitReader& bits) {
  const uint64_t word = bits.Peek();
  const uint32_t length = 2 * std::countl_zero(word) + 1;
  if (length > BitReader::kPeekBits) [[unlikely]] {
    return ReadLongGamma(bits);
  }
  bits.Skip(length);
  return (word >> (64 - length)) - 1;
}

// A quotient of at least this much is written as this many ones and then the 64-bit magnitude.
inline constexpr uint32_t kRiceEscape = 32;

// Writes a sign bit, |n| >> k in unary ones, a zero, and the low k bits of |n|. `n` is in two's
// complement. Requires k < 64.
void WriteRice(BitWriter& bits, uint64_t n, uint32_t k);
uint64_t ReadRice(BitReader& bits, uint32_t k);
uint64_t RiceBits(uint64_t n, uint32_t k);

}  // namespace silverback::codecs
