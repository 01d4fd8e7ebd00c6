#include "silverback/formats/text/shortest_decimal.h"

#include <charconv>
#include <cmath>
#include <random>

#include "tests/support/checks.h"

namespace silverback::test {
namespace {

TEST(ShortestDecimal, WritesWhatTheStandardLibraryDoes) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 600'000; ++round) {
    const auto whole = static_cast<double>(random() >> (11 + random() % 53));
    const auto exponent = static_cast<int>(random() % 75);
    double value =
        round % 2 == 0 ? std::ldexp(whole, -exponent) : whole / std::pow(10, exponent / 4);
    if (round % 3 == 0) value = -std::nextafter(value, round % 4 < 2 ? 0 : HUGE_VAL);
    if (std::abs(value) < 1e-6 || value == std::floor(value)) continue;
    std::array<char, formats::kFractionRoom> ours{};
    std::array<char, formats::kFractionRoom> theirs{};
    char* const end =
        std::to_chars(theirs.begin(), theirs.end(), value, std::chars_format::fixed).ptr;
    ASSERT_EQ(std::string_view(ours.data(), formats::PutFraction(ours.data(), value)),
              std::string_view(theirs.data(), end));
  }
}

}  // namespace
}  // namespace silverback::test
