#include "silverback/formats/text/value_text.h"

#include <fmt/core.h>

#include <charconv>
#include <cmath>

#include "silverback/base/samples.h"

namespace silverback::formats {

std::optional<double> ParseValue(std::string_view text) {
  const char* end = text.data() + text.size();
  if (constexpr std::string_view kOpening = "NaN(0x"; text.starts_with(kOpening)) {
    uint64_t bits = 0;
    const char* rest = std::from_chars(text.data() + kOpening.size(), end, bits, 16).ptr;
    if (std::string_view(rest, end) != ")" || !std::isnan(FromBits(bits))) return std::nullopt;
    return FromBits(bits);
  }
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = 0;
  const auto [rest, error] = std::from_chars(text.begin(), end, value);
  if (error != std::errc() || rest != end) return std::nullopt;
  return std::isnan(value) ? FromBits(kPlainNanBits) : value;
}

void AppendValue(std::string& out, double value) {
  if (std::isnan(value)) {
    out += ToBits(value) == kPlainNanBits ? "NaN" : fmt::format("NaN({:#x})", ToBits(value));
  } else if (std::isinf(value)) {
    out += value > 0 ? "+Inf" : "-Inf";
  } else if (value == 0 && std::signbit(value)) {
    // Many readers take "-0" for the integer 0.
    out += "-0.0";
  } else if (std::abs(value) < 1e15 && value == std::trunc(value)) {
    // Whole numbers read better in full: 1000000, not 1e+06.
    AppendInteger(out, static_cast<int64_t>(value));
  } else {
    char text[32];
    out.append(text, std::to_chars(text, std::end(text), value).ptr);
  }
}

void AppendInteger(std::string& out, int64_t number) {
  char text[24];
  out.append(text, std::to_chars(text, std::end(text), number).ptr);
}

}  // namespace silverback::formats
