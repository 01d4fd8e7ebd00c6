#pragma once

#include <cstddef>

#include "silverback/base/float_histogram.h"
#include "silverback/query/exec/notices.h"

namespace silverback::query {

// The sum or the mean of some histograms, over time or across series.
class HistogramAggregate {
 public:
  enum class Kind : uint8_t { kSum, kMean };

  explicit HistogramAggregate(Kind kind) : kind_(kind) {}

  bool empty() const { return count_ == 0; }
  // It keeps its memory.
  void Clear();
  // These may change their argument.
  void Add(FloatHistogram& term, HistogramAdder& adder);
  void Add(HistogramAggregate& other, HistogramAdder& adder);
  // Returns false if the terms cannot be added. Requires that there is one.
  bool Finish(FloatHistogram& out, Notices& notices) const;

  size_t heap_bytes() const { return sum_.heap_bytes(); }

 private:
  void ScaleDown();

  HistogramSum sum_;
  size_t count_ = 0;
  Combination combination_;
  Kind kind_;
  bool has_reset_ = false;
  bool has_no_reset_ = false;
  // Once a term of a mean is huge, all are scaled down, so that their sum does not overflow.
  bool is_scaled_ = false;
};

}  // namespace silverback::query
