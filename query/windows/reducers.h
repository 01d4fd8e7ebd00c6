// The arithmetic that every aggregation shares: over time and across series, over gRPC and in
// PromQL. An accumulator's Add takes a value, or merges in another accumulator.
#pragma once

#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <span>

#include "silverback/storage/rollup/accumulators.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::query {

// A mean that stays finite when only the sum of its terms would overflow.
class Mean {
 public:
  // Terms from kHuge up are multiplied by kScale before they are summed.
  static constexpr double kScale = 0x1p-64;
  static constexpr double kHuge = std::numeric_limits<double>::max() * kScale;

  void Add(double value) {
    ++count_;
    if (std::abs(value) < kHuge) {
      sum_.Add(value);
    } else {
      scaled_sum_ += value * kScale;
    }
  }

  void Add(double sum, double count) {
    Add(sum);
    count_ += count - 1;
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
  double count_ = 0;
  Sum sum_;
  double scaled_sum_ = 0;
};

// The least-squares line through some points. It keeps sums around the means (Chan, Golub and
// LeVeque, 1979), which lose no digits to a large level.
class LineFit {
 public:
  void Add(double x, double y) {
    LineFit point;
    point.count_ = 1;
    point.mean_x_ = x;
    point.mean_y_ = y;
    // An infinity has no distance from its mean.
    point.xx_ = std::isfinite(x) ? 0 : kNaN;
    Add(point);
  }

  void Add(const LineFit& other) {
    if (other.count_ == 0) return;
    if (count_ == 0) {
      *this = other;
      return;
    }
    const double share = other.count_ / (count_ + other.count_);
    const double dx = other.mean_x_ - mean_x_;
    const double dy = other.mean_y_ - mean_y_;
    xx_ += other.xx_ + dx * dx * count_ * share;
    xy_ += other.xy_ + dx * dy * count_ * share;
    mean_x_ += dx * share;
    mean_y_ += dy * share;
    count_ += other.count_;
  }

  double count() const { return count_; }
  double variance_of_x() const { return xx_ / count_; }
  double slope() const { return std::isfinite(mean_y_) ? xy_ / xx_ : kNaN; }
  double At(double x) const { return mean_y_ + slope() * (x - mean_x_); }

 private:
  double count_ = 0;
  double mean_x_ = 0;
  double mean_y_ = 0;
  double xx_ = 0;
  double xy_ = 0;
};

// The population variance.
class Variance {
 public:
  void Add(double value) { fit_.Add(value, 0); }
  void Add(const Variance& other) { fit_.Add(other.fit_); }
  double value() const { return fit_.variance_of_x(); }

 private:
  LineFit fit_;
};

struct Deviation : Variance {
  double value() const { return std::sqrt(Variance::value()); }
};

// Sorts NaN before every number.
struct NanFirst {
  bool operator()(double a, double b) const { return a < b || (std::isnan(a) && !std::isnan(b)); }
};

// Returns PromQL's result for a quantile that is not between 0 and 1, and nothing for one that is.
std::optional<double> QuantileOutOfRange(double quantile);
// Interpolates between the two nearest of some values, which are in the order of NanFirst.
double QuantileOfSorted(double quantile, std::span<const double> sorted);

// Returns how much a counter rose between two readings. A fall means that it restarted from zero.
inline double CounterRise(double before, double after) {
  return after < before ? after : after - before;
}

// PromQL's changes() takes all NaNs to be equal.
inline bool IsChange(double before, double after) {
  return before != after && !(std::isnan(before) && std::isnan(after));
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

// Accumulates values for an aggregation that is chosen at run time. For increase and rate it only
// sums, so the caller must add the counter's rises.
class Reducer {
 public:
  explicit Reducer(Aggregation aggregation) : aggregation_(aggregation) {}

  void Add(std::span<const double> values);
  // This must not be used for increase or rate.
  void Add(const storage::Bucket& bucket);

  bool empty() const { return count_ == 0; }
  double value() const;

 private:
  Aggregation aggregation_;
  uint64_t count_ = 0;
  double picked_ = kNaN;
  Minimum minimum_;
  Maximum maximum_;
  Sum sum_;
  Mean mean_;
};

}  // namespace silverback::query
