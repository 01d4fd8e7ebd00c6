// This follows Giulietti's Schubfach (2020). In PutFraction's range, its products are exact in 128
// bits.
#include "silverback/formats/text/shortest_decimal.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstring>

#include "silverback/base/bytes.h"
#include "silverback/base/samples.h"

namespace silverback::formats {
namespace {

constexpr std::array<uint64_t, 23> kPowersOfFive = [] {
  std::array<uint64_t, 23> powers{1};
  for (size_t i = 1; i < powers.size(); ++i) powers[i] = 5 * powers[i - 1];
  return powers;
}();

// Returns the digits of a number below 10^8, one a byte, the first in the lowest.
uint64_t EightDigits(uint64_t number) {
  const uint64_t fours = number / 10'000 | number % 10'000 << 32;
  const uint64_t hundreds = fours * 10'486 >> 20 & 0x0000007f0000007f;
  const uint64_t twos = hundreds | (fours - 100 * hundreds) << 16;
  const uint64_t tens = twos * 103 >> 10 & 0x000f000f000f000f;
  return tens | (twos - 10 * tens) << 8;
}

}  // namespace

char* PutFraction(char* at, double value) {
  const uint64_t bits = ToBits(value);
  // Below a power of two the doubles lie closer than above it.
  if ((bits & LowBits(52)) == 0)
    return std::to_chars(at, at + kFractionRoom, value, std::chars_format::fixed).ptr;
  const uint64_t mantissa = (bits & LowBits(52)) | uint64_t{1} << 52;
  const size_t binary_places = 1075 - (bits >> 52 & 0x7ff);
  // With this many places, one to ten decimals parse as this value, so at most one of them ends in
  // 0.
  const size_t places = (binary_places * 1233 >> 12) + 1;
  const size_t shift = binary_places - places + 1;
  const uint64_t half_gap = kPowersOfFive[places];
  const __uint128_t scaled = static_cast<__uint128_t>(2 * mantissa) * half_gap;
  const auto below = static_cast<uint64_t>((scaled - half_gap) >> shift);
  const uint64_t round = static_cast<uint64_t>((scaled + half_gap) >> shift) / 10 * 10;
  const auto floor = static_cast<uint64_t>(scaled >> shift);
  const uint64_t rest = static_cast<uint64_t>(scaled) & LowBits(shift);
  const uint64_t nearest = floor + (rest + floor % 2 > uint64_t{1} << (shift - 1) ? 1 : 0);
  const uint64_t digits = round > below ? round : nearest;

  // The number has 16 or 17 digits. They end at text[24], after zeros.
  constexpr uint64_t kZeros = 0x3030303030303030;
  const uint64_t top = digits / 10'000'000'000'000'000;
  const uint64_t middle = EightDigits(digits / 100'000'000 % 100'000'000);
  const uint64_t low = EightDigits(digits % 100'000'000);
  std::array<uint8_t, 48> text{};
  Store(text.data(), kZeros | top << 56);
  Store(&text[8], kZeros | middle);
  Store(&text[16], kZeros | low);
  const size_t trailing_zeros =
      (low != 0 ? std::countl_zero(low) : 64 + std::countl_zero(middle)) / 8;
  const size_t point = 24 - places;
  const size_t start = std::min<size_t>(top != 0 ? 7 : 8, point - 1);

  *at = '-';
  at += bits >> 63;
  std::memcpy(at, &text[start], 16);
  at += point - start;
  *at++ = '.';
  std::memcpy(at, &text[point], 24);
  return at + places - trailing_zeros;
}

}  // namespace silverback::formats
