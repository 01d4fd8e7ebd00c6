#include "silverback/base/histogram_spans.h"

#include <algorithm>
#include <utility>

namespace silverback {

void SpannedBuckets::Assign(std::span<const int32_t> indexes,
                            std::span<const uint64_t> listed_counts) {
  spans.clear();
  counts.clear();
  int64_t next_index = 0;
  for (size_t i = 0; i < indexes.size(); ++i) {
    if (listed_counts[i] == 0) continue;
    int64_t gap = indexes[i] - next_index;
    if (spans.empty() || gap > 0) {
      for (; gap > INT32_MAX; gap -= INT32_MAX) spans.push_back({INT32_MAX, 0});
      spans.push_back({static_cast<int32_t>(gap), 0});
    }
    ++spans.back().length;
    counts.push_back(listed_counts[i]);
    next_index = int64_t{indexes[i]} + 1;
  }
}

void HistogramBuilder::Side::AddSpan(int64_t offset, uint64_t length) {
  constexpr int64_t kIndexEnd = int64_t{INT32_MAX} + 1;
  if (std::exchange(has_spans_, true) && offset < 0) {
    fault_ = "have a span that starts before the end of the one before it";
    return;
  }
  if (offset < INT32_MIN || offset > kIndexEnd - next_index_ ||
      length > static_cast<uint64_t>(kIndexEnd - next_index_ - offset)) {
    fault_ = "have indexes that do not fit in 32 bits";
    return;
  }
  const int64_t first = next_index_ + offset;
  next_index_ = first + static_cast<int64_t>(length);
  length_total_ += length;
  if (length > 0 && length_total_ <= kMaxHistogramBuckets)
    runs_.push_back({static_cast<int32_t>(first), static_cast<uint32_t>(length)});
}

void HistogramBuilder::Side::Clear() {
  runs_.clear();
  counts_.clear();
  length_total_ = count_total_ = 0;
  next_index_ = running_count_ = 0;
  has_spans_ = false;
  fault_ = nullptr;
}

Status HistogramBuilder::Side::Check(const char* name) const {
  if (fault_ != nullptr) return Invalid("its {} buckets {}", name, fault_);
  if (length_total_ == count_total_) return OkStatus();
  return Invalid("its {} spans have {} buckets, but there are {} counts", name, length_total_,
                 count_total_);
}

void HistogramBuilder::Side::AppendTo(std::vector<int32_t>& indexes,
                                      std::vector<uint64_t>& counts) const {
  for (const auto [first, length] : runs_) {
    for (uint32_t i = 0; i < length; ++i) indexes.push_back(first + static_cast<int32_t>(i));
  }
  counts.insert(counts.end(), counts_.begin(), counts_.end());
}

void HistogramBuilder::Clear() {
  negative_.Clear();
  positive_.Clear();
  bound_total_ = 0;
  layout_.custom_bounds.clear();
}

StatusOr<HistogramView> HistogramBuilder::Finish(const Scalars& scalars) {
  SB_RETURN_IF_ERROR(negative_.Check("negative"));
  SB_RETURN_IF_ERROR(positive_.Check("positive"));
  const uint64_t buckets = negative_.count_total_ + positive_.count_total_;
  if (std::max(buckets, bound_total_) > kMaxHistogramBuckets) {
    return Invalid("it has {} {}, and the limit is {}", std::max(buckets, bound_total_),
                   buckets >= bound_total_ ? "buckets" : "custom bounds", kMaxHistogramBuckets);
  }
  const int64_t schema = scalars.schema;
  if (schema != kCustomSchema && (schema < kMinSchema || schema > kMaxReducibleSchema)) {
    return Invalid("its schema is {}, and not from {} to {}, or {} for custom bounds", schema,
                   kMinSchema, kMaxReducibleSchema, kCustomSchema);
  }
  if (scalars.hint > static_cast<uint64_t>(ResetHint::kGauge))
    return Invalid("its reset hint is {}", static_cast<int64_t>(scalars.hint));

  layout_.schema = static_cast<int32_t>(std::min<int64_t>(schema, kMaxSchema));
  layout_.has_float_counts = scalars.has_float_counts;
  layout_.zero_threshold = scalars.zero_threshold;
  layout_.negative.clear();
  layout_.positive.clear();
  counts_.assign({scalars.count, scalars.zero_count});
  negative_.AppendTo(layout_.negative, counts_);
  positive_.AppendTo(layout_.positive, counts_);
  HistogramView histogram{&layout_, counts_, scalars.sum, static_cast<ResetHint>(scalars.hint)};
  // This comes first, as merging buckets could hide a negative count or an overflow.
  SB_RETURN_IF_ERROR(Validate(histogram));
  if (schema > kMaxSchema) {
    ReduceSchemaBy(schema - kMaxSchema);
    histogram.counts = counts_;
  }
  return histogram;
}

// FloatHistogram::ReduceSchema would round large integer counts.
void HistogramBuilder::ReduceSchemaBy(int64_t steps) {
  size_t from = HistogramView::kFirstBucket;
  size_t to = from;
  for (std::vector<int32_t>* const side : {&layout_.negative, &layout_.positive}) {
    size_t kept = 0;
    for (const int64_t fine_index : *side) {
      const auto index = static_cast<int32_t>(((fine_index - 1) >> steps) + 1);
      const uint64_t count = counts_[from++];
      if (kept == 0 || (*side)[kept - 1] != index) {
        (*side)[kept++] = index;
        counts_[to++] = count;
        continue;
      }
      uint64_t& merged = counts_[to - 1];
      merged =
          layout_.has_float_counts ? ToBits(FromBits(merged) + FromBits(count)) : merged + count;
    }
    side->resize(kept);
  }
  counts_.resize(to);
}

}  // namespace silverback
