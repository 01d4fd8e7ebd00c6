#include "silverback/codecs/lossy/error_bound.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "silverback/base/samples.h"

namespace silverback::codecs {

StatusOr<ErrorBound> ErrorBound::Parse(std::string_view text) {
  const bool relative = text.ends_with('%');
  const char* end = text.data() + text.size() - (relative ? 1 : 0);
  double number = 0;
  const auto [rest, error] = std::from_chars(text.begin(), end, number);
  if (error != std::errc() || rest != end || !std::isfinite(number) || number < 0) {
    return Invalid("'{}' is no error bound; give an amount such as 0.05, or a share such as 1%",
                   text);
  }
  return relative ? Relative(number / 100) : Absolute(number);
}

std::string ErrorBound::ToString() const {
  return share_ > 0 ? fmt::format("{:.15g}%", share_ * 100) : fmt::format("{}", amount_);
}

double ErrorBound::AllowanceAt(double value) const {
  if (!std::isfinite(value)) return 0;
  return std::min(amount_ + share_ * std::abs(value), std::numeric_limits<double>::max());
}

bool ErrorBound::Allows(double value, double decoded) const {
  if (ToBits(value) == ToBits(decoded)) return true;
  const double allowance = AllowanceAt(value);
  return allowance > 0 && std::abs(decoded - value) <= allowance;
}

}  // namespace silverback::codecs
