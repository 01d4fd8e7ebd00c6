#include "silverback/query/windows/reducers.h"

#include <algorithm>

namespace silverback::query {

std::optional<double> QuantileOutOfRange(double quantile) {
  if (quantile >= 0 && quantile <= 1) return std::nullopt;
  return std::isnan(quantile) ? kNaN : std::copysign(HUGE_VAL, quantile);
}

double QuantileOfSorted(double quantile, std::span<const double> sorted) {
  if (const std::optional<double> outside = QuantileOutOfRange(quantile)) return *outside;
  const double rank = quantile * static_cast<double>(sorted.size() - 1);
  const auto below = static_cast<size_t>(rank);
  const double weight = rank - static_cast<double>(below);
  return sorted[below] * (1 - weight) + sorted[std::min(below + 1, sorted.size() - 1)] * weight;
}

void Reducer::Add(std::span<const double> values) {
  if (values.empty()) return;
  switch (aggregation_) {
    case Aggregation::kMin:
      for (const double value : values) minimum_.Add(value);
      break;
    case Aggregation::kMax:
      for (const double value : values) maximum_.Add(value);
      break;
    case Aggregation::kSum:
    case Aggregation::kIncrease:
    case Aggregation::kRate:
      for (const double value : values) sum_.Add(value);
      break;
    case Aggregation::kAvg:
      for (const double value : values) mean_.Add(value);
      break;
    case Aggregation::kFirst:
      if (empty()) picked_ = values.front();
      break;
    case Aggregation::kLast:
      picked_ = values.back();
      break;
    case Aggregation::kCount:
      break;
  }
  count_ += values.size();
}

void Reducer::Add(const storage::Bucket& bucket) {
  minimum_.Add(bucket.min);
  maximum_.Add(bucket.max);
  sum_.Add(bucket.sum);
  mean_.Add(bucket.sum, static_cast<double>(bucket.count));
  if (aggregation_ == Aggregation::kLast || empty()) {
    picked_ = aggregation_ == Aggregation::kLast ? bucket.last.value : bucket.first.value;
  }
  count_ += bucket.count;
}

double Reducer::value() const {
  switch (aggregation_) {
    case Aggregation::kMin:
      return minimum_.value();
    case Aggregation::kMax:
      return maximum_.value();
    case Aggregation::kSum:
    case Aggregation::kIncrease:
    case Aggregation::kRate:
      return sum_.value();
    case Aggregation::kAvg:
      return mean_.value();
    case Aggregation::kCount:
      return static_cast<double>(count_);
    default:
      return picked_;
  }
}

}  // namespace silverback::query
