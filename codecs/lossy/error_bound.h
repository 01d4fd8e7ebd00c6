#pragma once

#include <string>
#include <string_view>

#include "silverback/base/status.h"

namespace silverback::codecs {

// How far a decoded value may lie from the true one. NaNs and infinities always come back exactly,
// and so does any value whose allowed error is zero. The default allows no error.
class ErrorBound {
 public:
  ErrorBound() = default;

  // Both require a finite amount that is not negative. A share of 0.01 is 1% of each value.
  static ErrorBound Absolute(double amount) { return {amount, 0}; }
  static ErrorBound Relative(double share) { return {0, share}; }
  // Takes "0.05" or "1%".
  static StatusOr<ErrorBound> Parse(std::string_view text);
  std::string ToString() const;

  double amount() const { return amount_; }
  double share() const { return share_; }

  // Returns the largest absolute error that is allowed for `value`.
  double AllowanceAt(double value) const;
  bool Allows(double value, double decoded) const;

 private:
  ErrorBound(double amount, double share) : amount_(amount), share_(share) {}

  double amount_ = 0;
  double share_ = 0;
};

}  // namespace silverback::codecs
