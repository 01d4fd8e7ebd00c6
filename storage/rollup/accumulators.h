// The arithmetic that rollups and queries share, so that they agree.
#pragma once

#include <cmath>
#include <functional>
#include <limits>

namespace silverback {

inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

// A compensated sum, by Knuth's two-sum, whose error does not grow with the number of terms.
class Sum {
 public:
  void Add(double value) {
    const double total = total_ + value;
    const double taken = total - total_;
    error_ += (total_ - (total - taken)) + (value - taken);
    total_ = total;
  }

  void Add(const Sum& other) {
    Add(other.total_);
    error_ += other.error_;
  }

  static double ValueOf(double total, double error) {
    return std::isfinite(error) ? total + error : total;
  }
  double value() const { return ValueOf(total_, error_); }

 private:
  double total_ = 0;
  double error_ = 0;
};

// A minimum or a maximum. It is NaN only if every value was.
template <typename IsBetter>
class Extremum {
 public:
  static double Of(double kept, double value) {
    // In this form the comparison takes no branch.
    const double best = IsBetter()(value, kept) ? value : kept;
    if (std::isnan(kept)) [[unlikely]] {
      return value;
    }
    return best;
  }

  void Add(double value) { kept_ = Of(kept_, value); }
  void Add(const Extremum& other) { Add(other.kept_); }
  double value() const { return kept_; }

 private:
  double kept_ = kNaN;
};
using Minimum = Extremum<std::less<>>;
using Maximum = Extremum<std::greater<>>;

}  // namespace silverback
