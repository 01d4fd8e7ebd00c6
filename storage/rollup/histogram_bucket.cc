#include "silverback/storage/rollup/histogram_bucket.h"

#include <utility>

namespace silverback::storage {
namespace {

std::shared_ptr<const FloatHistogram> EmptyWithBoundsOf(const HistogramLayout& layout) {
  auto bounds = std::make_shared<HistogramLayout>(
      HistogramLayout{layout.schema, true, layout.zero_threshold, layout.custom_bounds});
  return std::make_shared<FloatHistogram>(FloatHistogram{std::move(bounds), {0, 0}});
}

size_t HeapBytesOf(const std::shared_ptr<const FloatHistogram>& histogram) {
  if (histogram == nullptr) return 0;
  return sizeof(FloatHistogram) + histogram->counts.capacity() * sizeof(double) +
         sizeof(HistogramLayout) + histogram->layout->heap_bytes();
}

// Adds up stored samples without allocating for each.
class SampleTotal {
 public:
  void Add(HistogramSpan samples, size_t index) {
    term_.Assign(samples, index);
    combination_ |= adder_.Add(sum_, term_);
  }

  HistogramTotal Finish() {
    if (sum_.empty() || combination_.is_incompatible) return {nullptr, combination_};
    sum_.CopyTo(term_);
    return {std::make_shared<FloatHistogram>(std::move(term_)), combination_};
  }

 private:
  HistogramAdder adder_;
  HistogramSum sum_;
  FloatHistogram term_;
  Combination combination_;
};

HistogramBucket Joined(HistogramBucket earlier, const HistogramBucket& later) {
  earlier.aggregates &= later.aggregates;
  if (earlier.Has(kIncrease)) {
    if (IsCounterReset(earlier.last.view(), later.first.view())) {
      ++earlier.resets;
      if (earlier.count == 1) {
        earlier.restart = EmptyWithBoundsOf(*later.first.view().layout);
      } else {
        earlier.lost.Add(HistogramTotal::Of(earlier.last.ToFloats()));
      }
    }
    earlier.resets += later.resets;
    earlier.lost.Add(later.AllLost());
  }
  if (earlier.Has(kSum)) earlier.sum.Add(later.sum);
  earlier.times.last = later.times.last;
  earlier.count += later.count;
  earlier.last = later.last;
  earlier.has_gauges |= later.has_gauges;
  return earlier;
}

}  // namespace

SharedHistogram::SharedHistogram(const Histograms& column, size_t index) {
  auto only = std::make_shared<Histograms>();
  only->Add(column, index);
  only_ = std::move(only);
}

SharedHistogram::SharedHistogram(const FloatHistogram& histogram) {
  auto only = std::make_shared<Histograms>();
  histogram.AppendTo(*only);
  only_ = std::move(only);
}

FloatHistogram SharedHistogram::ToFloats() const {
  FloatHistogram histogram;
  CopyTo(histogram);
  return histogram;
}

HistogramTotal HistogramTotal::Of(FloatHistogram histogram) {
  return {std::make_shared<FloatHistogram>(std::move(histogram))};
}

void HistogramTotal::Add(const HistogramTotal& other) {
  combination |= other.combination;
  if (value == nullptr) {
    value = other.value;
  } else if (other.value != nullptr) {
    auto both = std::make_shared<FloatHistogram>(*value);
    combination |= HistogramAdder().Add(*both, *other.value);
    value = std::move(both);
  }
  if (combination.is_incompatible) value = nullptr;
}

size_t HistogramTotal::heap_bytes() const { return HeapBytesOf(value); }

HistogramBucket HistogramBucket::Of(HistogramSpan samples, Aggregates needed) {
  HistogramBucket bucket{.times = {samples.times.front(), samples.times.back()},
                         .count = static_cast<int64_t>(samples.size()),
                         .aggregates = needed};
  if ((needed & kIncrease) != 0) {
    bucket.aggregates |= kFirst | kLast;
    bucket.last = bucket.first = {*samples.column, samples.offset};
    if (samples.size() > 1) bucket.last = {*samples.column, samples.offset + samples.size() - 1};
  }
  SampleTotal sum;
  SampleTotal lost;
  for (size_t i = 0; i < samples.size(); ++i) {
    const HistogramView sample = samples[i];
    bucket.has_gauges |= sample.hint == ResetHint::kGauge;
    if (bucket.Has(kSum)) sum.Add(samples, i);
    if (i == 0 || !bucket.Has(kResets) || !IsCounterReset(samples[i - 1], sample)) continue;
    ++bucket.resets;
    if (i == 1) {
      bucket.restart = EmptyWithBoundsOf(*sample.layout);
    } else {
      lost.Add(samples, i - 1);
    }
  }
  bucket.sum = sum.Finish();
  bucket.lost = lost.Finish();
  return bucket;
}

void HistogramBucket::Add(const HistogramBucket& other) {
  if (other.empty()) return;
  if (empty()) {
    *this = other;
  } else {
    *this = other.times.first > times.last ? Joined(*this, other) : Joined(other, *this);
  }
}

Combination HistogramBucket::Increase(HistogramAdder& adder, FloatHistogram& out) const {
  last.CopyTo(out);
  Combination combination =
      restart ? adder.Add(out, *restart) : adder.Subtract(out, first.ToFloats());
  // Raw samples give this first step too.
  combination.depends_on_order = false;
  combination |= lost.combination;
  if (lost.value) combination |= adder.Add(out, *lost.value);
  return combination;
}

HistogramTotal HistogramBucket::AllLost() const {
  if (restart == nullptr) return lost;
  HistogramTotal all = HistogramTotal::Of(first.ToFloats());
  all.Add(lost);
  return all;
}

size_t HistogramBucket::heap_bytes() const {
  return first.heap_bytes() + (count > 1 ? last.heap_bytes() : 0) + sum.heap_bytes() +
         lost.heap_bytes() + HeapBytesOf(restart);
}

}  // namespace silverback::storage
