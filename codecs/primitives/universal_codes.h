// Elias gamma and Rice codes.
#pragma once

#include <cstdint>

#include "silverback/codecs/primitives/bit_stream.h"

namespace silverback::codecs {

// Writes the gamma code of n + 1, so that 0 has a code too: one zero for each bit after the first,
// and then the bits.
void WriteGamma(BitWriter& bits, uint64_t n);
uint64_t ReadGamma(BitReader& bits);

// A quotient of at least this much is written as this many ones and then the 64-bit magnitude.
inline constexpr uint32_t kRiceEscape = 32;

// Writes a sign bit, |n| >> k in unary ones, a zero, and the low k bits of |n|. `n` is in two's
// complement. Requires k < 64.
void WriteRice(BitWriter& bits, uint64_t n, uint32_t k);
uint64_t ReadRice(BitReader& bits, uint32_t k);
uint64_t RiceBits(uint64_t n, uint32_t k);

}  // namespace silverback::codecs
