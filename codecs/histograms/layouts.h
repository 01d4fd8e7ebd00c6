// What both histogram codecs do with layouts: store them, and share one among many histograms.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/histogram.h"

namespace silverback::codecs {

// The codecs work on integers. This says how those stand for counts.
enum class CountForm : uint8_t { kIntegers, kWholeFloats, kFloatBits };

// Returns the first form that holds the counts exactly. Any later form of floats holds them too.
CountForm FormOf(const HistogramView& histogram);

// Turns one histogram's counts into integers, and its total into its excess over the other counts,
// which is nearly always zero.
void ToNumbers(CountForm form, std::span<uint64_t> counts);
// Turns the integers of the form kWholeFloats back into the bits of doubles.
void RestoreWholeFloats(std::span<uint64_t> counts);

inline size_t WidthOf(const HistogramLayout& layout) {
  return HistogramView::kFirstBucket + layout.bucket_count();
}

// These store the lists of buckets alone. The reader does not check that the indexes rise.
void PutBuckets(const HistogramLayout& layout, Bytes& out);
void ReadBuckets(ByteReader& reader, HistogramLayout& layout);

// `form` must fit the layout's kind of counts. ReadLayout fails the reader unless it is valid.
void PutLayout(const HistogramLayout& layout, CountForm form, Bytes& out);
CountForm ReadLayout(ByteReader& reader, HistogramLayout& layout);

// Returns `layout` with the buckets of `more` added.
HistogramLayout WithBucketsOf(HistogramLayout layout, const HistogramLayout& more);

// Whether `rows` histograms, with `counts` counts that are not zero, should share a layout of so
// many `buckets`. They should not if their matrix would be large and mostly empty.
constexpr bool IsWorthSharing(size_t rows, size_t counts, size_t buckets) {
  return buckets <= kMaxHistogramBuckets && rows * buckets <= 4 * counts + 128 * rows;
}

// Copies a row from the positions of one layout to those of another. Buckets that only `to` lists
// become zero, and those that only `from` lists are left out.
template <typename T>
void Rearrange(const HistogramLayout& from, const T* row, const HistogramLayout& to, T* out) {
  out = std::copy_n(row, HistogramView::kFirstBucket, out);
  row += HistogramView::kFirstBucket;
  for (const auto side : {&HistogramLayout::negative, &HistogramLayout::positive}) {
    const std::vector<int32_t>& listed = from.*side;
    if (listed == to.*side) {
      out = std::copy_n(row, listed.size(), out);
    } else {
      size_t i = 0;
      for (const int32_t index : to.*side) {
        while (i < listed.size() && listed[i] < index) ++i;
        *out++ = i < listed.size() && listed[i] == index ? row[i] : 0;
      }
    }
    row += listed.size();
  }
}

}  // namespace silverback::codecs
