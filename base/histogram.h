// Native histograms as they are stored: the second kind of sample, kept bit for bit.
// docs/histograms.md explains the model.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "silverback/base/samples.h"
#include "silverback/base/status.h"

namespace silverback {

// With the schema n, each bucket's bounds are 2^(2^-n) times those of the bucket before it.
inline constexpr int32_t kMinSchema = -4;
inline constexpr int32_t kMaxSchema = 8;
// This schema says that the histogram lists its own bounds.
inline constexpr int32_t kCustomSchema = -53;

// A histogram lists at most this many buckets, and has at most this many custom bounds.
inline constexpr size_t kMaxHistogramBuckets = 16'384;

// The values are those of remote write.
enum class ResetHint : uint8_t { kUnknown, kReset, kNoReset, kGauge };

// Says what the counts of a histogram stand for. A bucket that is not listed is empty, and one that
// is listed may be empty too, so that the histograms of a series can share a layout.
struct HistogramLayout {
  using Ptr = std::shared_ptr<const HistogramLayout>;

  bool is_custom() const { return schema == kCustomSchema; }
  size_t bucket_count() const { return negative.size() + positive.size(); }
  // Whether the two differ at most in the buckets that they list.
  bool HasScaleOf(const HistogramLayout& other) const;
  // Doubles are compared by their bits.
  bool operator==(const HistogramLayout& other) const;
  size_t heap_bytes() const;

  int32_t schema = 0;
  bool has_float_counts = false;
  double zero_threshold = 0;
  std::vector<double> custom_bounds = {};  // They rise. The last bucket has none, and ends at +Inf.
  // The indexes of the listed buckets, in rising order. Custom buckets are all positive.
  std::vector<int32_t> negative = {};
  std::vector<int32_t> positive = {};
};

// One histogram, whose layout and counts are borrowed.
struct HistogramView {
  // Positions in `counts`. The negative buckets come before the positive ones.
  static constexpr size_t kTotal = 0;
  static constexpr size_t kZero = 1;
  static constexpr size_t kFirstBucket = 2;

  double CountAt(size_t position) const {
    return layout->has_float_counts ? FromBits(counts[position])
                                    : static_cast<double>(counts[position]);
  }
  std::span<const uint64_t> negative() const {
    return counts.subspan(kFirstBucket, layout->negative.size());
  }
  std::span<const uint64_t> positive() const { return counts.last(layout->positive.size()); }
  bool is_stale_marker() const { return IsStaleMarker(sum); }

  // Compares every bit, but not which empty buckets are listed.
  bool operator==(const HistogramView& other) const;

  const HistogramLayout* layout = nullptr;
  // Each is an integer, or the bits of a double if the layout has float counts. None is cumulative.
  std::span<const uint64_t> counts = {};
  double sum = 0;
  ResetHint hint = ResetHint::kUnknown;
};

// Checks a layout of any origin. The error says what is wrong with it.
Status Validate(const HistogramLayout& layout);
// Also checks that the counts fit the layout and add up. Only valid histograms are stored.
Status Validate(const HistogramView& histogram);

// An owned column of histograms. Neighbours share their layout if it is the same, and then their
// counts are the rows of one matrix. It keeps its memory after Clear.
class Histograms {
 public:
  size_t size() const { return rows_.size(); }
  bool empty() const { return rows_.empty(); }
  // The view is valid until the column changes.
  HistogramView operator[](size_t index) const {
    const Row& row = rows_[index];
    const HistogramLayout* const layout = layouts_[row.layout].get();
    return {layout, {counts_.data() + row.first_count, WidthOf(*layout)}, row.sum, row.hint};
  }
  const HistogramLayout::Ptr& LayoutOf(size_t index) const { return layouts_[rows_[index].layout]; }

  // Copies a histogram that is not of this column, and its layout unless the last one has the same.
  void Add(const HistogramView& histogram);
  // Copies a histogram of another column, and shares its layout.
  void Add(const Histograms& other, size_t index);
  // Adds a histogram for each of `sums`, with as many `hints`. Returns their counts, row after row,
  // which are zero until the caller fills them.
  std::span<uint64_t> AddRows(const HistogramLayout::Ptr& layout, std::span<const double> sums,
                              std::span<const ResetHint> hints);
  // Keeps the first `size` histograms. Requires that there are as many.
  void Truncate(size_t size);
  void Clear() { Truncate(0); }

  size_t heap_bytes() const;

 private:
  struct Row {
    double sum;
    size_t first_count;
    uint32_t layout;
    ResetHint hint;
  };

  static size_t WidthOf(const HistogramLayout& layout) {
    return HistogramView::kFirstBucket + layout.bucket_count();
  }
  void AddCopy(const HistogramLayout::Ptr& layout, const HistogramView& histogram);

  std::vector<HistogramLayout::Ptr> layouts_;
  std::vector<Row> rows_;
  std::vector<uint64_t> counts_;
};

// Borrowed times, and as many consecutive histograms of a borrowed column.
struct HistogramSpan {
  size_t size() const { return times.size(); }
  bool empty() const { return times.empty(); }
  HistogramView operator[](size_t index) const { return (*column)[offset + index]; }
  const HistogramLayout::Ptr& LayoutOf(size_t index) const {
    return column->LayoutOf(offset + index);
  }
  HistogramSpan Slice(size_t begin, size_t end) const {
    return {times.subspan(begin, end - begin), column, offset + begin};
  }

  std::span<const int64_t> times = {};
  const Histograms* column = nullptr;
  size_t offset = 0;
};

// Two owned columns of equal length.
struct HistogramSamples {
  size_t size() const { return times.size(); }
  bool empty() const { return times.empty(); }
  HistogramSpan span() const { return {times, &values}; }

  void Add(int64_t time, const HistogramView& histogram) {
    times.push_back(time);
    values.Add(histogram);
  }
  void Add(HistogramSpan more) {
    times.insert(times.end(), more.times.begin(), more.times.end());
    for (size_t i = 0; i < more.size(); ++i) values.Add(*more.column, more.offset + i);
  }
  void Clear() {
    times.clear();
    values.Clear();
  }

  std::vector<int64_t> times;
  Histograms values;
};

// The floats and the histograms of one series. No time is in both.
struct MixedSpan {
  size_t size() const { return floats.size() + histograms.size(); }
  bool empty() const { return size() == 0; }

  SampleSpan floats = {};
  HistogramSpan histograms = {};
};

}  // namespace silverback
