#include "silverback/base/histogram.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace silverback {
namespace {

// Compares one side of two histograms, in which a bucket that is not listed is empty.
bool HaveSameBuckets(std::span<const int32_t> indexes, std::span<const uint64_t> counts,
                     std::span<const int32_t> other_indexes,
                     std::span<const uint64_t> other_counts) {
  for (size_t i = 0, j = 0;; ++i, ++j) {
    while (i < counts.size() && counts[i] == 0) ++i;
    while (j < other_counts.size() && other_counts[j] == 0) ++j;
    if (i == counts.size() || j == other_counts.size())
      return i == counts.size() && j == other_counts.size();
    if (indexes[i] != other_indexes[j] || counts[i] != other_counts[j]) return false;
  }
}

Status ValidateCustomLayout(const HistogramLayout& layout) {
  const std::vector<double>& bounds = layout.custom_bounds;
  if (bounds.size() > kMaxHistogramBuckets)
    return Invalid("it has {} custom bounds, and the limit is {}", bounds.size(),
                   kMaxHistogramBuckets);
  for (size_t i = 0; i < bounds.size(); ++i) {
    if (std::isnan(bounds[i]) || (std::isinf(bounds[i]) && bounds[i] > 0))
      return Invalid("a custom bound is {}", bounds[i]);
    if (i > 0 && bounds[i] <= bounds[i - 1])
      return Invalid("its custom bounds do not rise: {} follows {}", bounds[i], bounds[i - 1]);
  }
  if (!layout.negative.empty() || layout.zero_threshold != 0)
    return Invalid("it has custom bounds, and also negative buckets or a zero threshold");
  if (!layout.positive.empty() &&
      (layout.positive.front() < 0 || static_cast<size_t>(layout.positive.back()) > bounds.size()))
    return Invalid("its spans reach beyond its {} custom bounds", bounds.size());
  return OkStatus();
}

// Observations of NaN are in the count, but in no bucket. They make the sum NaN.
Status ValidateIntegerCounts(const HistogramView& histogram) {
  uint64_t in_buckets = 0;
  for (const uint64_t count : histogram.counts.subspan(HistogramView::kZero)) {
    if (__builtin_add_overflow(in_buckets, count, &in_buckets))
      return Invalid("its buckets hold 2^64 observations or more");
  }
  const uint64_t total = histogram.counts[HistogramView::kTotal];
  if (total < in_buckets || (total > in_buckets && !std::isnan(histogram.sum))) {
    return Invalid("its count of {} is {} the {} observations in its buckets", total,
                   total < in_buckets ? "below" : "above", in_buckets);
  }
  return OkStatus();
}

// Float counts come from arithmetic, whose rounding keeps them from adding up exactly.
Status ValidateFloatCounts(const HistogramView& histogram) {
  for (const uint64_t bits : histogram.counts) {
    if (FromBits(bits) < 0) return Invalid("it has the negative count {}", FromBits(bits));
  }
  return OkStatus();
}

}  // namespace

bool HistogramLayout::HasScaleOf(const HistogramLayout& other) const {
  return schema == other.schema && has_float_counts == other.has_float_counts &&
         ToBits(zero_threshold) == ToBits(other.zero_threshold) &&
         std::ranges::equal(custom_bounds, other.custom_bounds, {}, ToBits, ToBits);
}

bool HistogramLayout::operator==(const HistogramLayout& other) const {
  return positive == other.positive && negative == other.negative && HasScaleOf(other);
}

size_t HistogramLayout::heap_bytes() const {
  return custom_bounds.capacity() * sizeof(double) +
         (negative.capacity() + positive.capacity()) * sizeof(int32_t);
}

bool HistogramView::operator==(const HistogramView& other) const {
  return ToBits(sum) == ToBits(other.sum) && hint == other.hint &&
         counts[kTotal] == other.counts[kTotal] && counts[kZero] == other.counts[kZero] &&
         layout->HasScaleOf(*other.layout) &&
         HaveSameBuckets(layout->negative, negative(), other.layout->negative, other.negative()) &&
         HaveSameBuckets(layout->positive, positive(), other.layout->positive, other.positive());
}

Status Validate(const HistogramLayout& layout) {
  if (layout.bucket_count() > kMaxHistogramBuckets)
    return Invalid("it has {} buckets, and the limit is {}", layout.bucket_count(),
                   kMaxHistogramBuckets);
  for (const std::vector<int32_t>* side : {&layout.negative, &layout.positive}) {
    if (std::ranges::adjacent_find(*side, std::greater_equal()) != side->end())
      return Invalid("its spans overlap");
  }
  if (layout.is_custom()) return ValidateCustomLayout(layout);

  if (layout.schema < kMinSchema || layout.schema > kMaxSchema) {
    return Invalid("its schema is {}, and not from {} to {}, or {} for custom bounds",
                   layout.schema, kMinSchema, kMaxSchema, kCustomSchema);
  }
  if (!layout.custom_bounds.empty())
    return Invalid("it has custom bounds, but the exponential schema {}", layout.schema);
  if (std::isnan(layout.zero_threshold) || layout.zero_threshold < 0)
    return Invalid("its zero threshold is {}", layout.zero_threshold);
  return OkStatus();
}

Status Validate(const HistogramView& histogram) {
  const HistogramLayout& layout = *histogram.layout;
  SB_RETURN_IF_ERROR(Validate(layout));
  if (histogram.counts.size() != HistogramView::kFirstBucket + layout.bucket_count())
    return Invalid("its counts do not fit its {} buckets", layout.bucket_count());
  if (histogram.hint > ResetHint::kGauge)
    return Invalid("its reset hint is {}", static_cast<int>(histogram.hint));
  if (layout.is_custom() && histogram.CountAt(HistogramView::kZero) != 0)
    return Invalid("it has custom bounds, and also a zero bucket");
  return layout.has_float_counts ? ValidateFloatCounts(histogram)
                                 : ValidateIntegerCounts(histogram);
}

void Histograms::Add(const HistogramView& histogram) {
  if (!layouts_.empty() && *layouts_.back() == *histogram.layout) {
    AddCopy(layouts_.back(), histogram);
  } else {
    AddCopy(std::make_shared<HistogramLayout>(*histogram.layout), histogram);
  }
}

void Histograms::Add(const Histograms& other, size_t index) {
  AddCopy(other.LayoutOf(index), other[index]);
}

void Histograms::AddCopy(const HistogramLayout::Ptr& layout, const HistogramView& histogram) {
  std::ranges::copy(histogram.counts,
                    AddRows(layout, {&histogram.sum, 1}, {&histogram.hint, 1}).begin());
}

std::span<uint64_t> Histograms::AddRows(const HistogramLayout::Ptr& layout,
                                        std::span<const double> sums,
                                        std::span<const ResetHint> hints) {
  if (sums.empty()) return {};
  const size_t width = WidthOf(*layout);
  if (layouts_.empty() || (layouts_.back() != layout && *layouts_.back() != *layout))
    layouts_.push_back(layout);
  const auto layout_number = static_cast<uint32_t>(layouts_.size() - 1);
  const size_t first = counts_.size();
  for (size_t i = 0; i < sums.size(); ++i)
    rows_.push_back({sums[i], first + i * width, layout_number, hints[i]});
  counts_.resize(first + sums.size() * width);
  return std::span(counts_).subspan(first);
}

void Histograms::Truncate(size_t size) {
  if (size == rows_.size()) return;
  counts_.resize(rows_[size].first_count);
  rows_.resize(size);
  layouts_.resize(rows_.empty() ? 0 : rows_.back().layout + 1);
}

size_t Histograms::heap_bytes() const {
  size_t bytes = rows_.capacity() * sizeof(Row) + counts_.capacity() * sizeof(uint64_t) +
                 layouts_.capacity() * sizeof(HistogramLayout::Ptr);
  for (const HistogramLayout::Ptr& layout : layouts_)
    bytes += sizeof(HistogramLayout) + layout->heap_bytes();
  return bytes;
}

}  // namespace silverback
