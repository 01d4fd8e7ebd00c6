#include "silverback/query/windows/histogram_aggregate.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "silverback/query/windows/reducers.h"

namespace silverback::query {

void HistogramAggregate::Clear() {
  sum_.Clear();
  count_ = 0;
  combination_ = {};
  has_reset_ = has_no_reset_ = is_scaled_ = false;
}

void HistogramAggregate::Add(FloatHistogram& term, HistogramAdder& adder) {
  if (kind_ == Kind::kMean) {
    const auto is_huge = [](double value) { return std::abs(value) >= Mean::kHuge; };
    if (is_huge(term.sum) || std::ranges::any_of(term.counts, is_huge)) ScaleDown();
    if (is_scaled_) term.Multiply(Mean::kScale);
  }
  ++count_;
  has_reset_ |= term.hint == ResetHint::kReset;
  has_no_reset_ |= term.hint == ResetHint::kNoReset;
  combination_ |= adder.Add(sum_, term);
}

void HistogramAggregate::Add(HistogramAggregate& other, HistogramAdder& adder) {
  if (is_scaled_ || other.is_scaled_) {
    ScaleDown();
    other.ScaleDown();
  }
  count_ += other.count_;
  has_reset_ |= other.has_reset_;
  has_no_reset_ |= other.has_no_reset_;
  combination_ |= other.combination_;
  combination_ |= adder.Add(sum_, other.sum_);
}

bool HistogramAggregate::Finish(FloatHistogram& out, Notices& notices) const {
  if (!notices.Check(combination_)) return false;
  if (has_reset_ && has_no_reset_) notices.Add(Notice::kHintsConflict);
  sum_.CopyTo(out);
  if (kind_ == Kind::kMean)
    out.Divide(static_cast<double>(count_) * (is_scaled_ ? Mean::kScale : 1));
  return true;
}

void HistogramAggregate::ScaleDown() {
  if (!std::exchange(is_scaled_, true)) sum_.Scale(Mean::kScale);
}

}  // namespace silverback::query
