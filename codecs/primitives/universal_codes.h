// Elias gamma and Rice codes.
#pragma once

#include <cstdint>

#include "silverback/codecs/primitives/bit_stream.h"

namespace silverback::codecs {

// The gamma code of n + 1, so that any n has one: its length less one in zeros, and then its bits.
void WriteGamma(BitWriter& bits, uint64_t n);
uint64_t ReadGamma(BitReader& bits);

// A quotient of this many ones or more is written as just these ones and the 64-bit magnitude.
inline constexpr uint32_t kRiceEscape = 32;

// A sign bit, |n| >> k in ones, a zero, and the low k bits. `n` is two's complement, and k < 64.
void WriteRice(BitWriter& bits, uint64_t n, uint32_t k);
uint64_t ReadRice(BitReader& bits, uint32_t k);
uint64_t RiceBits(uint64_t n, uint32_t k);

}  // namespace silverback::codecs
