#include "silverback/codecs/histograms/rows.h"

#include <algorithm>

#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/layouts.h"

namespace silverback::codecs {
namespace {

constexpr uint8_t kHasLayout = 4;

void ReadRows(ByteReader& reader, size_t count, IndexRange wanted, Histograms& out) {
  HistogramLayout::Ptr layout;
  std::vector<uint64_t> counts;
  size_t words = 0;
  for (size_t i = 0; i < wanted.end && i < count && reader.ok(); ++i) {
    const uint8_t flags = reader.Byte();
    if ((flags & kHasLayout) != 0) {
      layout = ReadLayout(reader);
      counts.assign(HistogramView::kFirstBucket + layout->bucket_count(), 0);
      words += LayoutWords(layout->bucket_count(), layout->custom_bounds.size());
    }
    if (!layout || (words += RowWords(layout->bucket_count())) > kMaxBlockWords)
      return reader.Fail();
    const auto hint = static_cast<ResetHint>(flags & 3);
    const auto sum = reader.Fixed<double>();
    for (uint64_t& number : counts) number += UnZigZag(reader.Varint());
    if (i >= wanted.begin)
      std::ranges::copy(counts, out.AddRows(layout, {&sum, 1}, {&hint, 1}).begin());
  }
}

class Rows final : public HistogramCodec {
 public:
  void Encode(HistogramSpan histograms, Bytes& out) const override {
    HistogramRowEncoder encoder;
    for (size_t i = 0; i < histograms.size(); ++i) encoder.Append(histograms[i]);
    PutBytes(out, encoder.bytes());
  }

 private:
  void Read(ByteReader& reader, size_t count, IndexRange wanted, Histograms& out) const override {
    ReadRows(reader, count, wanted, out);
  }
};

}  // namespace

const HistogramCodec& HistogramRowsValues() { return Instance<Rows>(); }

void HistogramRowEncoder::Append(const HistogramView& histogram) {
  const bool has_layout = size_++ == 0 || layout_ != *histogram.layout;
  bytes_.push_back(static_cast<uint8_t>(histogram.hint) | (has_layout ? kHasLayout : 0));
  if (has_layout) {
    layout_ = *histogram.layout;
    PutLayout(layout_, bytes_);
    counts_.assign(histogram.counts.size(), 0);
    words_ += LayoutWords(layout_.bucket_count(), layout_.custom_bounds.size());
  }
  words_ += RowWords(layout_.bucket_count());
  PutFixed(bytes_, histogram.sum);
  for (size_t i = 0; i < counts_.size(); ++i)
    PutVarint(bytes_, ZigZag(histogram.counts[i] - std::exchange(counts_[i], histogram.counts[i])));
}

bool HistogramRowEncoder::IsFull() const { return words_ >= kFullBlockWords / 2; }

size_t HistogramRowEncoder::heap_bytes() const {
  return bytes_.capacity() + layout_.heap_bytes() + counts_.capacity() * sizeof(uint64_t);
}

Status DecodeHistogramRows(ByteView bytes, size_t count, Histograms& out) {
  return HistogramRowsValues().Decode(bytes, count, {0, count}, out);
}

void PutHistogram(const HistogramView& histogram, Bytes& out) {
  HistogramRowEncoder encoder;
  encoder.Append(histogram);
  PutBytes(out, encoder.bytes());
}

Status ReadHistogram(ByteReader& reader, Histograms& out) {
  const size_t size = out.size();
  ReadRows(reader, 1, {0, 1}, out);
  if (reader.ok() && Validate(out[size]).ok()) return OkStatus();
  out.Truncate(size);
  reader.Fail();
  return Corrupt("a histogram is malformed");
}

}  // namespace silverback::codecs
