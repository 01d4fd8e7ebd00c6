#include "silverback/query/reducers.h"

namespace silverback::query {

void Reducer::Add(std::span<const double> values) {
  if (values.empty()) return;
  switch (aggregation_) {
    case Aggregation::kMin:
      for (const double value : values) picked_ = Smaller(picked_, value);
      break;
    case Aggregation::kMax:
      for (const double value : values) picked_ = Larger(picked_, value);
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

double Reducer::value() const {
  switch (aggregation_) {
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
