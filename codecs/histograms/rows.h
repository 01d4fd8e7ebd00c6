// Histograms one after another, each as its difference from the one before.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/histogram.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {

enum class CountForm : uint8_t;
enum class RowLayout : uint8_t;

inline constexpr ValueCodecId kHistogramRowsCodec = ValueCodecId::kHistogramRows;

// Writes the value column of an open block. The bytes are only ever appended to.
class HistogramRowEncoder {
 public:
  // Requires a valid histogram, and !IsFull().
  void Append(const HistogramView& histogram);

  ByteView bytes() const { return bytes_; }
  // The number of histograms.
  size_t size() const { return size_; }
  // Whether the last histogram equals this one. It may say no if they list different empty buckets.
  bool EndsWith(const HistogramView& histogram) const;
  // True once the histograms would decode to as much as a block should.
  bool IsFull() const;
  size_t heap_bytes() const;
  // Also frees the memory.
  void Clear() { *this = {}; }

 private:
  RowLayout PutRowLayout(const HistogramLayout& layout, CountForm form);
  // Whether the last matrix can hold the counts exactly, once it lists their buckets.
  bool Suits(const HistogramLayout& layout, CountForm form) const;
  // Turns the counts into a row of the last matrix, which must list their buckets.
  void ToRow(const HistogramView& histogram, std::span<uint64_t> numbers) const;
  void AddBuckets(const HistogramLayout& added);
  void StartMatrix(const HistogramLayout& layout, CountForm form);

  Bytes bytes_;
  size_t size_ = 0;
  size_t earlier_words_ = 0;  // The decoded size of all matrices but the last.
  double sum_ = 0;
  ResetHint hint_ = ResetHint::kUnknown;

  // The last matrix: the rows that a decoder will put under one layout.
  HistogramLayout layout_;
  CountForm form_{};
  size_t matrix_rows_ = 0;
  size_t used_counts_ = 0;  // Those of its counts that are not zero.
  // For each position of the layout: the number in the last row, and the column that stores it.
  std::vector<uint64_t> numbers_;
  std::vector<uint16_t> columns_;
};

// Appends the `count` histograms of an encoder's bytes to `out`, or nothing if it fails. The bytes
// are untrusted.
Status DecodeHistogramRows(ByteView bytes, size_t count, Histograms& out);

// These write and read one valid histogram that depends on no other. ReadHistogram appends it to
// `out`. Its input is untrusted, and it refuses a histogram that is not valid.
void PutHistogram(const HistogramView& histogram, Bytes& out);
Status ReadHistogram(ByteReader& reader, Histograms& out);

}  // namespace silverback::codecs
