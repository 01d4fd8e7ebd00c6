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
// Returns the same digits as Go's %g does: with an exponent below 1e-04, and from 1e+06 up.
std::string FormatGenerally(double value);
// Returns the value of a label such as `le` or `quantile`. A whole number ends in ".0".
std::string FormatAsLabel(double value);

}  // namespace silverback::query
