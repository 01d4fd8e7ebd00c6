// The arithmetic that every aggregation shares, over time and across series alike.
#pragma once

#include <cmath>
#include <cstdint>
#include <limits>
#include <span>

namespace silverback::query {

inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

// Neumaier's compensated sum, whose error does not grow with the number of terms.
class Sum {
 public:
  void Add(double value) {
    const double total = total_ + value;
    error_ +=
        std::abs(total_) >= std::abs(value) ? (total_ - total) + value : (value - total) + total_;
    total_ = total;
  }

  void Add(const Sum& other) {
    Add(other.total_);
    error_ += other.error_;
  }

  double value() const { return std::isfinite(total_) ? total_ + error_ : total_; }

 private:
  double total_ = 0;
  double error_ = 0;
};

// A mean that stays finite when only the sum of its terms would overflow.
class Mean {
 public:
  void Add(double value) {
    ++count_;
    if (std::abs(value) < kHuge) {
      sum_.Add(value);
    } else {
      scaled_sum_ += value * kScale;
    }
  }

  void Add(const Mean& other) {
    count_ += other.count_;
    sum_.Add(other.sum_);
    scaled_sum_ += other.scaled_sum_;
  }

  double count() const { return count_; }
  double value() const {
    const double mean = sum_.value() / count_;
    return scaled_sum_ == 0 ? mean : scaled_sum_ / count_ / kScale + mean;
  }

 private:
  static constexpr double kScale = 0x1p-64;
  static constexpr double kHuge = std::numeric_limits<double>::max() * kScale;

  double count_ = 0;
  Sum sum_;
  double scaled_sum_ = 0;
};

// These prefer any number to NaN, so NaN is the value to start from.
inline double Smaller(double kept, double value) {
  return value < kept || std::isnan(kept) ? value : kept;
}
inline double Larger(double kept, double value) {
  return value > kept || std::isnan(kept) ? value : kept;
}

// How much a counter rose between two readings. A fall means that it restarted from zero.
inline double CounterRise(double before, double after) {
  return after < before ? after : after - before;
}

enum class Aggregation : uint8_t {
  kMin,
  kMax,
  kSum,
  kCount,
  kAvg,
  kFirst,
  kLast,
  kIncrease,
  kRate
};

// Folds values into one of the aggregations that need no times: all but increase and rate, which
// it treats as a sum.
class Reducer {
 public:
  explicit Reducer(Aggregation aggregation) : aggregation_(aggregation) {}

  void Add(std::span<const double> values);

  bool empty() const { return count_ == 0; }
  double value() const;

 private:
  Aggregation aggregation_;
  uint64_t count_ = 0;
  double picked_ = kNaN;
  Sum sum_;
  Mean mean_;
};

}  // namespace silverback::query
