// Parses and prints values so that every bit survives a round trip.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::formats {

// The bits of the NaN that is written as plain "NaN".
inline constexpr uint64_t kPlainNanBits = 0x7ff8000000000000;

// Parses a decimal number within the range of a double, Inf or NaN in any case, or a NaN with its
// bits, as in NaN(0x7ff0000000000002).
std::optional<double> ParseValue(std::string_view text);

// Appends the shortest text that ParseValue turns back into the same bits.
void AppendValue(std::string& out, double value);

template <typename Integer>
bool IsExactDouble(Integer number) {
  __extension__ using Wide = __int128;
  return static_cast<Wide>(static_cast<double>(number)) == number;
}

void AppendInteger(std::string& out, int64_t number);

}  // namespace silverback::formats
