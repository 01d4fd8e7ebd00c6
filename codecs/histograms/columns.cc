// The codec of sealed blocks of histograms. It stores as few matrices as it can, each under the
// union of its rows' buckets, and a column for each bucket. docs/codec-formats.md gives the bytes.
#include <algorithm>
#include <vector>

#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/layouts.h"
#include "silverback/codecs/histograms/pages.h"
#include "silverback/codecs/primitives/scratch.h"
#include "silverback/codecs/primitives/transforms.h"

namespace silverback::codecs {
namespace {

// Consecutive histograms that share a layout.
struct Matrix {
  size_t words() const { return MatrixWords(rows, layout); }

  size_t rows = 0;
  size_t used_counts = 0;  // Those that are not zero.
  CountForm form = CountForm::kIntegers;
  HistogramLayout layout;
};

// Takes the first histograms, as far as they have one layout. Leaves out the buckets that are empty
// in all of them.
Matrix FirstMatrix(HistogramSpan histograms) {
  const HistogramLayout& listed = *histograms.LayoutOf(0);
  Matrix matrix{.layout = listed};
  const Scratch<uint64_t> any(WidthOf(listed));
  std::ranges::fill(any, 0);
  size_t used_counts = 0;
  for (; matrix.rows < histograms.size(); ++matrix.rows) {
    const HistogramView histogram = histograms[matrix.rows];
    if (histogram.layout != &listed) break;
    matrix.form = std::max(matrix.form, FormOf(histogram));
    for (size_t i = 0; i < any.size(); ++i) {
      any[i] |= histogram.counts[i];
      used_counts += histogram.counts[i] != 0 ? 1 : 0;
    }
  }
  matrix.used_counts = used_counts;
  size_t position = HistogramView::kFirstBucket;
  for (std::vector<int32_t>* side : {&matrix.layout.negative, &matrix.layout.positive}) {
    size_t kept = 0;
    for (const int32_t index : *side) {
      if (any[position++] != 0) (*side)[kept++] = index;
    }
    side->resize(kept);
  }
  return matrix;
}

// Joins `next` to `matrix` if that pays, and if the block has `spare_words` enough for it.
bool TryJoin(Matrix& matrix, const Matrix& next, size_t& spare_words) {
  if (!matrix.layout.HasScaleOf(next.layout)) return false;
  Matrix both = {matrix.rows + next.rows, matrix.used_counts + next.used_counts,
                 std::max(matrix.form, next.form), WithBucketsOf(matrix.layout, next.layout)};
  const size_t allowed = matrix.words() + next.words() + spare_words;
  if (!IsWorthSharing(both.rows, both.used_counts, both.layout.bucket_count()) ||
      both.words() > allowed) {
    return false;
  }
  spare_words = allowed - both.words();
  matrix = std::move(both);
  return true;
}

void PutHints(HistogramSpan histograms, Bytes& out) {
  const Scratch<ResetHint> hints(histograms.size());
  for (size_t i = 0; i < hints.size(); ++i) hints[i] = histograms[i].hint;
  ForEachRun<ResetHint>(hints.span(), [&](size_t length, ResetHint hint) {
    PutVarint(out, length << 2 | static_cast<size_t>(hint));
  });
}

// Fills `hints` with those of the wanted histograms.
void ReadHints(ByteReader& reader, size_t count, IndexRange wanted, ResetHint* hints) {
  for (size_t begin = 0; begin < count;) {
    const uint64_t run = reader.Varint();
    const uint64_t length = run >> 2;
    if (length == 0 || length > count - begin) return reader.Fail();
    const IndexRange part = PartOf(wanted, begin, length);
    hints = std::fill_n(hints, part.end - part.begin, static_cast<ResetHint>(run & 3));
    begin += length;
  }
}

class Columns final : public HistogramCodec {
 public:
  void Encode(HistogramSpan histograms, Bytes& out) const override {
    if (histograms.empty()) return;
    PutHints(histograms, out);
    size_t spare_words = kMaxBlockWords;
    for (size_t i = 0; i < histograms.size(); ++i)
      spare_words -= std::min(spare_words, DecodedWords(histograms, i));

    Matrix matrix = FirstMatrix(histograms);
    while (!histograms.empty()) {
      Matrix next;
      if (matrix.rows < histograms.size()) {
        next = FirstMatrix(histograms.Slice(matrix.rows, histograms.size()));
        if (TryJoin(matrix, next, spare_words)) continue;
      }
      PutVarint(out, matrix.rows);
      PutLayout(matrix.layout, matrix.form, out);
      PutPages(histograms.Slice(0, matrix.rows), matrix.layout, matrix.form, out);
      histograms = histograms.Slice(matrix.rows, histograms.size());
      matrix = std::move(next);
    }
  }

 private:
  void Read(ByteReader& reader, size_t count, IndexRange wanted, Histograms& out) const override {
    const Scratch<ResetHint> all_hints(wanted.end - wanted.begin);
    ReadHints(reader, count, wanted, all_hints.data());
    std::span<const ResetHint> hints = all_hints.span();
    for (size_t begin = 0, words = 0; begin < wanted.end;) {
      const uint64_t rows = reader.Varint();
      const auto layout = std::make_shared<HistogramLayout>();
      const CountForm form = ReadLayout(reader, *layout);
      if (!reader.ok() || rows == 0 || rows > count - begin) return reader.Fail();
      words += MatrixWords(rows, *layout);
      if (words > kMaxBlockWords) return reader.Fail();
      const IndexRange part = PartOf(wanted, begin, rows);
      ReadPages(reader, layout, form, rows, part, hints, out);
      hints = hints.subspan(part.end - part.begin);
      begin += rows;
    }
  }
};

}  // namespace

const HistogramCodec& HistogramColumnsValues() { return Instance<Columns>(); }

}  // namespace silverback::codecs
