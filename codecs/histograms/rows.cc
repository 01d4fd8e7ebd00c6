#include "silverback/codecs/histograms/rows.h"

#include <algorithm>
#include <numeric>

#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/layouts.h"
#include "silverback/codecs/histograms/row_format.h"
#include "silverback/codecs/primitives/bit_packing.h"

namespace silverback::codecs {
namespace {

double ReadRowSum(ByteReader& reader, RowSum form, double before) {
  if (form == RowSum::kSame) return before;
  if (form == RowSum::kDouble) return reader.Fixed<double>();
  const uint64_t code = reader.Varint();
  if (form == RowSum::kWholeStep) return SumStep{UnZigZag(code), 0}.After(before, 0);
  return SumStep{code >> kFineCorrectionBits, UnZigZag(code & LowBits(kFineCorrectionBits))}.After(
      before, kFineStepPlaces);
}

// Reads each matrix in two passes. The first finds its rows and all its buckets, so that the second
// can put every count in its final place.
class RowReader {
 public:
  RowReader(ByteReader& reader, IndexRange wanted)
      : reader_(reader),
        end_(reader.rest().data() + reader.remaining()),
        wanted_(wanted),
        sums_(wanted.end),
        hints_(wanted.end),
        differences_(wanted.end) {}

  void Read(Histograms& out) {
    for (size_t begin = 0, words = 0; begin < wanted_.end;) {
      const auto layout = std::make_shared<HistogramLayout>();
      const size_t end = FindRows(begin, *layout);
      const Scratch<uint16_t> positions(WidthOf(*layout) + added_.size());
      PlaceColumns(*layout, positions.span());
      words += MatrixWords(end - begin, *layout);
      if (!reader_.ok() || words > kMaxBlockWords) return reader_.Fail();
      if (end > wanted_.begin) AddRows(layout, {begin, end}, positions.data(), out);
      begin = end;
    }
  }

 private:
  // Where a row's differences are, and how they are coded.
  struct Differences {
    const uint8_t* bytes;
    uint32_t size;
    uint16_t columns;
    RowCounts coding;
  };

  // Buckets sort as the counts of a histogram do.
  struct Bucket {
    auto operator<=>(const Bucket&) const = default;

    bool is_positive;
    int32_t index;
    uint16_t column;
  };

  // Reads the first layout of the matrix that starts at the row `begin`, and returns where it ends.
  size_t FindRows(size_t begin, HistogramLayout& layout) {
    added_.clear();
    HistogramLayout more;
    size_t columns = 0;
    size_t row = begin;
    for (; row < wanted_.end && reader_.ok(); ++row) {
      const RowFlags flags = RowFlags::From(reader_.empty() ? 0 : reader_.rest()[0]);
      if (flags.layout == RowLayout::kNewMatrix && row > begin) break;
      reader_.Byte();
      if (flags.layout == RowLayout::kNewMatrix) {
        form_ = ReadLayout(reader_, layout);
        columns = WidthOf(layout);
      } else if (row == begin || flags.layout > RowLayout::kMoreBuckets) {
        reader_.Fail();
      } else if (flags.layout == RowLayout::kMoreBuckets) {
        ReadBuckets(reader_, more);
        columns = NumberBuckets(more, columns);
        if (columns > HistogramView::kFirstBucket + kMaxHistogramBuckets) reader_.Fail();
      }
      hints_[row] = flags.hint;
      sums_[row] = ReadRowSum(reader_, flags.sum, row == 0 ? 0 : sums_[row - 1]);
      const ByteView bytes = flags.counts == RowCounts::kSame ? ByteView() : reader_.Sized();
      differences_[row] = {bytes.data(), static_cast<uint32_t>(bytes.size()),
                           static_cast<uint16_t>(columns), flags.counts};
    }
    return row;
  }

  // Gives the buckets the columns from `column` on, and returns the one after them.
  size_t NumberBuckets(const HistogramLayout& layout, size_t column) {
    for (const int32_t index : layout.negative)
      added_.push_back({false, index, static_cast<uint16_t>(column++)});
    for (const int32_t index : layout.positive)
      added_.push_back({true, index, static_cast<uint16_t>(column++)});
    return column;
  }

  // Puts the added buckets into `layout`, and gives each column its position among the counts.
  void PlaceColumns(HistogramLayout& layout, std::span<uint16_t> positions) {
    std::iota(positions.begin(), positions.end(), uint16_t{0});
    if (added_.empty() || !reader_.ok()) return;
    NumberBuckets(layout, HistogramView::kFirstBucket);
    std::ranges::sort(added_);
    layout.negative.clear();
    layout.positive.clear();
    for (const Bucket& bucket : added_) {
      positions[bucket.column] = static_cast<uint16_t>(WidthOf(layout));
      (bucket.is_positive ? layout.positive : layout.negative).push_back(bucket.index);
    }
    if (!Validate(layout).ok()) reader_.Fail();
  }

  void AddRows(const HistogramLayout::Ptr& layout, IndexRange rows, const uint16_t* positions,
               Histograms& out) {
    const size_t first = std::max(rows.begin, wanted_.begin);
    const std::span<uint64_t> counts =
        out.AddRows(layout, sums_.span().subspan(first, rows.end - first),
                    hints_.span().subspan(first, rows.end - first));
    const size_t width = WidthOf(*layout);
    // The differences of all earlier rows add up in the first wanted one.
    uint64_t* row = counts.data();
    uint64_t total = 0;
    for (size_t i = rows.begin; i < rows.end; ++i) {
      if (i > first) row = std::copy_n(row, width, row + width) - width;
      const Differences& differences = differences_[i];
      total += differences.coding == RowCounts::kPacked ? AddPacked(differences, positions, row)
                                                        : AddListed(differences, positions, row);
      row[HistogramView::kTotal] = total;
    }
    if (form_ == CountForm::kWholeFloats) RestoreWholeFloats(counts);
  }

  // These two add a row's differences to `row`, and return their sum.
  uint64_t AddPacked(const Differences& packed, const uint16_t* positions, uint64_t* row) {
    ByteReader reader({packed.bytes, packed.size});
    const uint8_t is_signed = reader.Byte();
    const ByteView widths = reader.Take(GroupCount(packed.columns));
    if (!reader.ok() || is_signed > 1 || GroupsSize(widths, packed.columns) != reader.remaining()) {
      reader_.Fail();
      return 0;
    }
    const Scratch<uint64_t> numbers(packed.columns);
    UnpackGroups({reader.rest().data(), end_}, widths, {.zigzag = is_signed != 0}, numbers.data());
    uint64_t sum = 0;
#pragma GCC unroll 4
    for (const uint64_t number : numbers.span()) {
      row[*positions++] += number;
      sum += number;
    }
    return sum;
  }

  uint64_t AddListed(const Differences& listed, const uint16_t* positions, uint64_t* row) {
    ByteReader reader({listed.bytes, listed.size});
    const bool is_signed = listed.coding == RowCounts::kListedSigned;
    const size_t columns = listed.columns;
    uint64_t sum = 0;
    for (size_t next = 0; !reader.empty();) {
      const uint64_t code = reader.Varint();
      uint64_t gap = code & kLongListedGap;
      if (gap == kLongListedGap) gap += reader.Varint();
      if (gap >= columns - next) {
        reader.Fail();
        break;
      }
      const uint64_t number = (code >> kListedGapBits) + 1;
      const uint64_t difference = is_signed ? UnZigZag(number) : number;
      row[positions[next + gap]] += difference;
      sum += difference;
      next += gap + 1;
    }
    if (!reader.ok()) reader_.Fail();
    return sum;
  }

  ByteReader& reader_;
  const uint8_t* end_;
  IndexRange wanted_;
  Scratch<double> sums_;
  Scratch<ResetHint> hints_;
  Scratch<Differences> differences_;
  CountForm form_ = CountForm::kIntegers;
  std::vector<Bucket> added_;  // The buckets that the matrix gained after its first row.
};

class Rows final : public HistogramCodec {
 public:
  void Encode(HistogramSpan histograms, Bytes& out) const override {
    HistogramRowEncoder encoder;
    for (size_t i = 0; i < histograms.size(); ++i) encoder.Append(histograms[i]);
    PutBytes(out, encoder.bytes());
  }

 private:
  void Read(ByteReader& reader, size_t count, IndexRange wanted, Histograms& out) const override {
    // Every row takes a byte or more.
    if (count > reader.remaining()) return reader.Fail();
    RowReader(reader, wanted).Read(out);
  }
};

}  // namespace

const HistogramCodec& HistogramRowsValues() { return Instance<Rows>(); }

Status DecodeHistogramRows(ByteView bytes, size_t count, Histograms& out) {
  return HistogramRowsValues().Decode(bytes, count, {0, count}, out);
}

}  // namespace silverback::codecs
