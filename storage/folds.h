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

  double value() const { return std::isfinite(error_) ? total_ + error_ : total_; }

 private:
  double total_ = 0;
  double error_ = 0;
};

// Any number beats NaN.
template <typename Beats>
class Extremum {
 public:
  static double Of(double kept, double value) {
    return Beats()(value, kept) || std::isnan(kept) ? value : kept;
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
