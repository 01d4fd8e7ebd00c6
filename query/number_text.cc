#include "silverback/query/number_text.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

namespace silverback::query {

std::optional<double> ParseFloat(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end() || text.ends_with(')')) return std::nullopt;
  return value;
}

std::string FormatPlainly(double value) {
  if (std::isnan(value)) return "NaN";
  if (std::isinf(value)) return value > 0 ? "+Inf" : "-Inf";
  std::array<char, 400> buffer;
  const bool large = std::abs(value) > 0x1p53;
  std::string text(buffer.data(),
                   std::to_chars(buffer.begin(), buffer.end(), value,
                                 large ? std::chars_format::scientific : std::chars_format::fixed)
                       .ptr);
  if (!large) return text;
  // Fixed notation would print every exact digit of a large number, so pad with zeros instead.
  const size_t mark = text.find('e');
  const size_t length = std::stoul(text.substr(mark + 1)) + (value < 0 ? 2 : 1);
  text.resize(mark);
  std::erase(text, '.');
  text.resize(length, '0');
  return text;
}

std::string FormatGenerally(double value) {
  const double magnitude = std::abs(value);
  if (!std::isfinite(value) || value == 0 || (magnitude >= 1e-4 && magnitude < 1e6))
    return FormatPlainly(value);
  std::array<char, 32> buffer;
  return {buffer.data(),
          std::to_chars(buffer.begin(), buffer.end(), value, std::chars_format::scientific).ptr};
}

std::string FormatAsLabel(double value) {
  const std::string text = FormatGenerally(value + 0.0);
  return std::isfinite(value) && text.find_first_of(".e") == std::string::npos ? text + ".0" : text;
}

}  // namespace silverback::query
