// Histograms one after another, each as its difference from the one before.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/histogram.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {

inline constexpr ValueCodecId kHistogramRowsCodec = ValueCodecId::kHistogramRows;

// Writes the value column of an open block. The bytes are only ever appended to.
class HistogramRowEncoder {
 public:
  // Requires a valid histogram, and !IsFull().
  void Append(const HistogramView& histogram);

  ByteView bytes() const { return bytes_; }
  // The number of histograms.
  size_t size() const { return size_; }
  // True once the histograms would decode to as much as a block should.
  bool IsFull() const;
  size_t heap_bytes() const;
  // Also frees the memory.
  void Clear() { *this = {}; }

 private:
  Bytes bytes_;
  HistogramLayout layout_;
  std::vector<uint64_t> counts_;
  size_t size_ = 0;
  size_t words_ = 0;
};

// Appends the `count` histograms of an encoder's bytes to `out`, or nothing if it fails. The bytes
// are untrusted.
Status DecodeHistogramRows(ByteView bytes, size_t count, Histograms& out);

// These write and read one valid histogram that depends on no other. ReadHistogram appends it to
// `out`. Its input is untrusted, and it refuses a histogram that is not valid.
void PutHistogram(const HistogramView& histogram, Bytes& out);
Status ReadHistogram(ByteReader& reader, Histograms& out);

}  // namespace silverback::codecs
