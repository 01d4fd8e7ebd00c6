// The arithmetic of native histograms, as Prometheus defines it. Queries and rollups share it, so
// that they agree.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/base/histogram.h"

namespace silverback {

// Returns the upper bound of a positive exponential bucket, to the bit as Prometheus has it.
double ExponentialBound(int64_t index, int32_t schema);

struct BucketBounds {
  double lower;
  double upper;
};

// Returns the bounds of the bucket at a position of the counts, which may be the zero bucket's.
// Other buckets end where the zero bucket begins.
BucketBounds BoundsAt(const HistogramLayout& layout, size_t position);
// Returns the bounds that the schema gives a bucket, even if the zero bucket reaches into it.
BucketBounds WholeBoundsAt(const HistogramLayout& layout, size_t position);

// Each bucket includes the bound that is further from zero. A custom one includes its upper bound,
// and the first also its lower one.
inline bool IncludesLower(const HistogramLayout& layout, BucketBounds bounds) {
  return layout.is_custom() ? std::isinf(bounds.lower) : std::signbit(bounds.lower);
}
inline bool IncludesUpper(const HistogramLayout& layout, BucketBounds bounds) {
  return layout.is_custom() || !std::signbit(bounds.upper);
}

// Returns the position in the counts of the n-th bucket from below. The zero bucket is one of them,
// so `n` goes up to the layout's bucket count, inclusive.
inline size_t NthLowestPosition(const HistogramLayout& layout, size_t n) {
  const size_t negative = layout.negative.size();
  return HistogramView::kZero + (n <= negative ? negative - n : n);
}

// Returns whether a counter was reset between two of its samples: the later one says so, or a count
// fell, or the buckets changed in a way that only a reset allows. The hint "no reset" is ignored,
// as it may speak of another sample than `before`.
bool IsCounterReset(const HistogramView& before, const HistogramView& after);

// A histogram to compute with. Its counts are doubles, whatever its layout says, and may be
// negative. Assigning to one reuses its memory.
struct FloatHistogram {
  void Assign(const HistogramLayout::Ptr& its_layout, const HistogramView& histogram);
  void Assign(HistogramSpan samples, size_t index) {
    Assign(samples.LayoutOf(index), samples[index]);
  }
  // Adds a copy to `column`, with float counts.
  void AppendTo(Histograms& column) const;

  double count() const { return counts[HistogramView::kTotal]; }
  double zero_count() const { return counts[HistogramView::kZero]; }
  std::span<const double> negative() const {
    return std::span(counts).subspan(HistogramView::kFirstBucket, layout->negative.size());
  }
  std::span<const double> positive() const {
    return std::span(counts).last(layout->positive.size());
  }

  // An empty bucket stays empty, and a negative operand makes a gauge. Dividing by zero empties all
  // buckets but the zero bucket.
  void Multiply(double factor);
  void Divide(double divisor);
  // Merges buckets to reach `schema`, unless the histogram has custom bounds or is as coarse.
  void ReduceSchema(int32_t schema);

  // This is PromQL's ==. It compares bits, but not the hints, nor which empty buckets are listed.
  bool Equals(const FloatHistogram& other) const;

  HistogramLayout::Ptr layout = nullptr;
  std::vector<double> counts = {};  // They are laid out as those of a HistogramView.
  double sum = 0;
  ResetHint hint = ResetHint::kUnknown;
};

// A compensated sum of histograms, whose error does not grow with the number of terms. A
// HistogramAdder adds to it.
class HistogramSum {
 public:
  bool empty() const { return total_.layout == nullptr; }
  void Clear() { total_.layout = nullptr; }
  // Requires a power of two, which keeps the sum exact.
  void Scale(double factor);
  // Requires that it is not empty.
  void CopyTo(FloatHistogram& out) const;
  size_t heap_bytes() const { return 2 * errors_.capacity() * sizeof(double); }

 private:
  friend class HistogramAdder;

  FloatHistogram total_;
  std::vector<double> errors_;
  double sum_error_ = 0;
};

// What happened when two histograms were added or subtracted.
struct Combination {
  Combination& operator|=(const Combination& other) {
    is_incompatible |= other.is_incompatible;
    has_fewer_bounds |= other.has_fewer_bounds;
    hints_conflict |= other.hints_conflict;
    depends_on_order |= other.depends_on_order;
    return *this;
  }

  bool is_incompatible = false;   // Only one has custom bounds, so nothing was done.
  bool has_fewer_bounds = false;  // Their custom bounds differ, and only the shared ones are kept.
  bool hints_conflict = false;    // One says "reset", and the other "no reset".
  // The wider zero bucket ends inside a bucket of the other histogram. How far it grows in a sum of
  // several may then depend on their order. Otherwise only the rounding does.
  bool depends_on_order = false;
};

// Adds and subtracts histograms of any layouts. The result has the lower schema and the wider zero
// bucket, which grows further if it would end inside a bucket that is not empty. Equal hints stay,
// a gauge makes a gauge, and other hints become unknown.
//
// It remembers how the last two layouts fit together, so reuse one for many histograms: it then
// allocates only when a result gains buckets. Not thread-safe.
class HistogramAdder {
 public:
  Combination Add(FloatHistogram& to, const FloatHistogram& term) { return Combine(to, term, 1); }
  Combination Subtract(FloatHistogram& from, const FloatHistogram& term) {
    return Combine(from, term, -1);
  }
  Combination Add(HistogramSum& to, const FloatHistogram& term);
  Combination Add(HistogramSum& to, const HistogramSum& terms);

 private:
  // Where the counts of one layout go in `common_`.
  struct Side {
    HistogramLayout::Ptr layout;
    std::vector<uint32_t> positions;
    bool is_common = false;  // Each count stays where it is.
  };

  Combination Combine(FloatHistogram& to, const FloatHistogram& term, double sign);
  // Gives `to` the layout and the hint of the result, and makes `right_` the side of `term`.
  Combination Align(FloatHistogram& to, const FloatHistogram& term);
  void Plan(const HistogramLayout::Ptr& left, const HistogramLayout::Ptr& right, double threshold);
  // Moves counts from the layout of `left_` to the common one.
  void Spread(std::vector<double>& counts);

  Side left_;
  Side right_;
  HistogramLayout::Ptr common_;
  bool has_fewer_bounds_ = false;
  HistogramLayout draft_;
  std::vector<double> spread_;
};

}  // namespace silverback
