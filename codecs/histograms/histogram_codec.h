// The interface of histogram codecs, and the limit on what a block may decode to.
#pragma once

#include <cstddef>

#include "silverback/base/bytes.h"
#include "silverback/base/histogram.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {

// A few bytes can stand for many counts, so blocks are measured by their decoded size, in words of
// eight bytes. A block is cut once it has kFullBlockWords, and decoders refuse more than
// kMaxBlockWords. The difference is room for the empty buckets that a shared layout adds.
inline constexpr size_t kFullBlockWords = size_t{1} << 19;
inline constexpr size_t kMaxBlockWords = size_t{1} << 21;

// A decoded histogram takes its counts, and three words for its sum, its hint and its place.
constexpr size_t RowWords(size_t buckets) { return 3 + HistogramView::kFirstBucket + buckets; }
inline size_t MatrixWords(size_t rows, const HistogramLayout& layout) {
  const size_t layout_words = 16 + layout.bucket_count() + layout.custom_bounds.size();
  return layout_words + rows * RowWords(layout.bucket_count());
}

// What one of `samples` adds to the decoded size of those before it, if no layouts are merged.
inline size_t DecodedWords(HistogramSpan samples, size_t index) {
  const HistogramLayout& layout = *samples.LayoutOf(index);
  const bool is_new = index == 0 || samples.LayoutOf(index - 1).get() != &layout;
  return is_new ? MatrixWords(1, layout) : RowWords(layout.bucket_count());
}

// Packs one block's histograms. Every bit survives, but not which empty buckets are listed. The
// count is not stored. Codecs are stateless, so threads may share one.
class HistogramCodec {
 public:
  virtual ~HistogramCodec() = default;

  // Requires valid histograms of at most kFullBlockWords. Ignores their times. Appends to `out`.
  virtual void Encode(HistogramSpan histograms, Bytes& out) const = 0;

  // Appends the `wanted` ones of the block's `count` histograms to `out`, or nothing if it fails.
  // `bytes` is untrusted: malformed input yields DataLoss, or unspecified counts in valid layouts.
  Status Decode(ByteView bytes, size_t count, IndexRange wanted, Histograms& out) const;

 private:
  // Fails the reader if the bytes are malformed. It may stop after the last wanted histogram.
  virtual void Read(ByteReader& reader, size_t count, IndexRange wanted, Histograms& out) const = 0;
};

}  // namespace silverback::codecs
