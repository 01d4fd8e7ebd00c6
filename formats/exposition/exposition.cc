#include "silverback/formats/exposition/exposition.h"

#include <charconv>
#include <cmath>

namespace silverback::formats {

std::string FormatBound(double bound) {
  if (std::isnan(bound)) return "NaN";
  if (std::isinf(bound)) return bound > 0 ? "+Inf" : "-Inf";
  if (bound == 0) return "0.0";
  const bool is_fixed = std::abs(bound) >= 1e-4 && std::abs(bound) < 1e6;
  const auto format = is_fixed ? std::chars_format::fixed : std::chars_format::scientific;
  char digits[32];
  std::string text(digits, std::to_chars(digits, std::end(digits), bound, format).ptr);
  if (is_fixed && text.find('.') == std::string::npos) text += ".0";
  return text;
}

}  // namespace silverback::formats
