// Parses and formats numbers as Prometheus does.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::query {

// Parses a decimal number with an optional sign, Inf or NaN.
std::optional<double> ParseFloat(std::string_view text);

// Returns the fewest digits that parse back to the value, with no exponent, or NaN, +Inf or -Inf.
std::string FormatPlainly(double value);

}  // namespace silverback::query
