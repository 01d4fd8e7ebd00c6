// What a rollup remembers of the histograms in one bucket.
#pragma once

#include <cstdint>
#include <memory>

#include "silverback/base/float_histogram.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::storage {

// One histogram, exact in every bit, or none. It never changes, so its copies share their memory.
class SharedHistogram {
 public:
  SharedHistogram() = default;
  SharedHistogram(const Histograms& column, size_t index);
  explicit SharedHistogram(const FloatHistogram& histogram);

  // These require that there is one.
  HistogramView view() const { return (*only_)[0]; }
  void AppendTo(Histograms& column) const { column.Add(*only_, 0); }
  void CopyTo(FloatHistogram& out) const { out.Assign(only_->LayoutOf(0), view()); }
  FloatHistogram ToFloats() const;

  size_t heap_bytes() const { return only_ ? sizeof(Histograms) + only_->heap_bytes() : 0; }

 private:
  std::shared_ptr<const Histograms> only_;
};

// A sum of histograms. Its hint means nothing.
struct HistogramTotal {
  static HistogramTotal Of(FloatHistogram histogram);

  void Add(const HistogramTotal& other);
  size_t heap_bytes() const;

  // It is null if there is no term, or if the terms are incompatible.
  std::shared_ptr<const FloatHistogram> value = nullptr;
  Combination combination = {};
};

// A summary of consecutive histograms, of any layouts, of which none is a stale marker. It is cheap
// to copy.
struct HistogramBucket {
  // Requires at least one sample.
  static HistogramBucket Of(HistogramSpan samples, Aggregates needed);

  // Merges a bucket whose samples lie just before or just after this one's. Either may be empty.
  void Add(const HistogramBucket& other);

  bool empty() const { return count == 0; }
  bool Has(Aggregates needed) const { return (needed & ~aggregates) == 0; }
  TimeRange span() const { return times; }
  // Makes `out` the increase of a counter from the first sample to the last, allowing for resets.
  // Requires kIncrease.
  Combination Increase(HistogramAdder& adder, FloatHistogram& out) const;
  // Returns `lost`, with the first sample if the second is a reset.
  HistogramTotal AllLost() const;
  size_t heap_bytes() const;

  TimeRange times = {};  // Those of the first and the last sample.
  int64_t count = 0;
  SharedHistogram first = {};
  SharedHistogram last = {};
  HistogramTotal sum = {};

  // These three are the aggregate kResets. The first is their number.
  int64_t resets = 0;
  // The sum of the samples just before each reset, except for the first sample. If a window begins
  // with that one, PromQL takes it for empty, and ignores its layout.
  HistogramTotal lost = {};
  // If the second sample is a reset, this is an empty histogram with its bounds.
  std::shared_ptr<const FloatHistogram> restart = nullptr;

  // The aggregates that are valid. The other fields above are unspecified.
  Aggregates aggregates = 0;
  bool has_gauges = false;
};

}  // namespace silverback::storage
