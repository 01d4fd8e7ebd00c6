// The codec of sealed blocks of histograms: a column for each bucket.
#include <algorithm>

#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/layouts.h"
#include "silverback/codecs/primitives/integer_stream.h"

namespace silverback::codecs {
namespace {

class Columns final : public HistogramCodec {
 public:
  void Encode(HistogramSpan histograms, Bytes& out) const override {
    for (size_t begin = 0, end = 0; begin < histograms.size(); begin = end) {
      const HistogramLayout::Ptr& layout = histograms.LayoutOf(begin);
      while (end < histograms.size() && histograms.LayoutOf(end) == layout) ++end;
      PutVarint(out, end - begin);
      PutLayout(*layout, out);
      const Scratch<uint64_t> column(end - begin);
      const auto put = [&](const auto& of) {
        for (size_t i = begin; i < end; ++i) column[i - begin] = of(histograms[i]);
        EncodeSequence(column.span(), out);
      };
      put([](const HistogramView& row) { return static_cast<uint64_t>(row.hint); });
      put([](const HistogramView& row) { return ToBits(row.sum); });
      for (size_t i = 0; i < histograms[begin].counts.size(); ++i)
        put([&](const HistogramView& row) { return row.counts[i]; });
    }
  }

 private:
  void Read(ByteReader& reader, size_t count, IndexRange wanted, Histograms& out) const override {
    for (size_t begin = 0, words = 0; begin < wanted.end;) {
      const uint64_t rows = reader.Varint();
      const HistogramLayout::Ptr layout = ReadLayout(reader);
      if (!reader.ok() || rows == 0 || rows > count - begin) return reader.Fail();
      words += rows * RowWords(layout->bucket_count()) +
               LayoutWords(layout->bucket_count(), layout->custom_bounds.size());
      if (words > kMaxBlockWords) return reader.Fail();
      const size_t first = std::clamp(wanted.begin, begin, begin + rows) - begin;
      const size_t size = std::min(wanted.end - begin, rows) - first;
      const Scratch<uint64_t> column(rows);
      std::vector<ResetHint> hints(size);
      std::vector<double> sums(size);
      DecodeSequence(reader, column);
      for (size_t i = 0; i < size; ++i) hints[i] = static_cast<ResetHint>(column[first + i] & 3);
      DecodeSequence(reader, column);
      for (size_t i = 0; i < size; ++i) sums[i] = FromBits(column[first + i]);
      const std::span<uint64_t> counts = out.AddRows(layout, sums, hints);
      const size_t width = HistogramView::kFirstBucket + layout->bucket_count();
      for (size_t position = 0; position < width; ++position) {
        DecodeSequence(reader, column);
        for (size_t i = 0; i < size; ++i) counts[i * width + position] = column[first + i];
      }
      begin += rows;
    }
  }
};

}  // namespace

const HistogramCodec& HistogramColumnsValues() { return Instance<Columns>(); }

}  // namespace silverback::codecs
