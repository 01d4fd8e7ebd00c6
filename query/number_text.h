// Numbers as Prometheus spells them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace silverback::query {

// A decimal number with an optional sign, Inf or NaN.
std::optional<double> ParseFloat(std::string_view text);

// The min_samples digits that give the value back, without an exponent; or NaN, +Inf or -Inf.
std::string FormatPlainly(double value);

}  // namespace silverback::query
