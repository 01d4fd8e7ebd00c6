#include <algorithm>
#include <array>
#include <numeric>

#include "silverback/codecs/histograms/column_coding.h"
#include "silverback/codecs/histograms/pages.h"
#include "silverback/codecs/histograms/sum_step.h"
#include "silverback/codecs/primitives/scratch.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

void ReadTotals(ColumnReader& reader, std::span<uint64_t> totals) {
  reader.List(totals);
  for (uint64_t& total : totals) total = UnZigZag(total);
}

// Adds each row to the one after it, and turns the excess at the start of each into the total.
void Accumulate(std::span<uint64_t> counts, size_t width) {
  uint64_t* row = counts.data();
  uint64_t excess = row[0];
  row[0] = std::accumulate(row, row + width, uint64_t{0});
  for (const uint64_t* const last = row + counts.size() - width; row != last; row += width) {
    uint64_t* const next = row + width;
    uint64_t total = excess += next[0];
    for (size_t i = 1; i < width; ++i) total += next[i] += row[i];
    next[0] = total;
  }
}

class PageReader {
 public:
  PageReader(const HistogramLayout::Ptr& layout, CountForm form, std::span<const ResetHint> hints,
             Histograms& out)
      : layout_(layout),
        width_(WidthOf(*layout)),
        form_(form),
        hints_(hints),
        out_(out),
        base_(width_),
        totals_(width_),
        unwanted_(width_) {
    std::ranges::fill(base_, 0);
    std::ranges::fill(unwanted_, 0);
  }

  // `wanted` counts from the page's first row, and may be empty. Returns false if it is malformed.
  bool Read(ByteReader& reader, PageKind kind, size_t rows, IndexRange wanted) {
    if ((kind == PageKind::kFloats) != (form_ == CountForm::kFloatBits)) return false;
    if (kind == PageKind::kDifferences || kind == PageKind::kContinuedDifferences) {
      ColumnReader columns(reader.Sized());
      if (kind == PageKind::kDifferences) columns.List(base_.span());
      return ReadDifferences(columns, rows, wanted);
    }
    const ByteView sum_bytes = reader.Sized();
    const ByteView count_bytes = reader.Sized();
    if (rows > kMaxColumnLength) return false;
    if (wanted.begin == wanted.end) return true;
    const Scratch<double> sums(rows);
    if (!ScaledValues().Decode(sum_bytes, sums.span()).ok()) return false;
    const std::span<uint64_t> counts =
        AddRows(sums.span().subspan(wanted.begin, wanted.end - wanted.begin));
    return kind == PageKind::kLevels ? ReadLevels(ColumnReader(count_bytes), rows, wanted, counts)
                                     : ReadFloats(ByteReader(count_bytes), rows, wanted, counts);
  }

 private:
  // Says where the numbers of each row of a column are added.
  using Targets = std::array<uint64_t*, kMaxColumnLength>;

  std::span<uint64_t> AddRows(std::span<const double> sums) {
    const std::span<uint64_t> counts = out_.AddRows(layout_, sums, hints_.first(sums.size()));
    hints_ = hints_.subspan(sums.size());
    return counts;
  }

  bool ReadDifferences(ColumnReader& reader, size_t rows, IndexRange wanted) {
    const double base_sum = FromBits(reader.Word());
    const uint64_t count = reader.Number();
    if (count > std::min(rows, kMaxColumnLength)) return false;
    std::ranges::fill(totals_, 0);
    if (count > 0) ReadTotals(reader, totals_.span());
    const bool ok = wanted.begin == wanted.end
                        ? reader.ok()
                        : ReadChangedRows(reader, rows, count, base_sum, wanted);
    for (size_t i = 0; i < width_; ++i) base_[i] += totals_[i];
    return ok;
  }

  bool ReadChangedRows(ColumnReader& reader, size_t rows, size_t count, double sum,
                       IndexRange wanted) {
    using Fields = std::array<uint64_t, kRowFieldCount>;
    std::array<Fields, kMaxColumnLength> fields;
    Targets all_targets;
    const std::span<uint64_t*> targets = std::span(all_targets).first(count);
    for (size_t j = 0; j < count; ++j) targets[j] = (fields[j] = {}).data();
    const uint64_t places = count > 0 ? reader.Number() : 0;
    if (places > SumStep::kMaxPlaces) return false;
    Fields field_totals{};
    if (count > 0) ReadTotals(reader, field_totals);
    for (size_t i = 0; i < kRowFieldCount; ++i) reader.AddColumn(field_totals[i], targets, i);

    std::array<size_t, kMaxColumnLength> changed;
    for (size_t j = 0, next = 0; j < count; next = changed[j++] + 1) {
      if (fields[j][kRowsSkipped] >= rows - next) return false;
      changed[j] = next + fields[j][kRowsSkipped];
    }
    const Scratch<double> sums(wanted.end - wanted.begin);
    for (size_t row = wanted.begin, j = 0; row < wanted.end; ++row) {
      for (; j < count && changed[j] <= row; ++j)
        sum = SumStep{fields[j][kSumUnits], fields[j][kSumCorrection]}.After(sum, places);
      sums[row - wanted.begin] = sum;
    }

    // The differences of all earlier rows add up in the first wanted one.
    const std::span<uint64_t> counts = AddRows(sums.span());
    std::ranges::copy(base_, counts.begin());
    for (size_t j = 0; j < count; ++j)
      targets[j] = Target(std::max(changed[j], wanted.begin), wanted, counts);
    for (size_t i = 0; i < width_; ++i) reader.AddColumn(totals_[i], targets, i);
    Accumulate(counts, width_);
    if (form_ == CountForm::kWholeFloats) RestoreWholeFloats(counts);
    return reader.finished();
  }

  bool ReadLevels(ColumnReader reader, size_t rows, IndexRange wanted, std::span<uint64_t> counts) {
    Targets targets;
    for (size_t row = 0; row < rows; ++row) targets[row] = Target(row, wanted, counts);
    ReadTotals(reader, totals_.span());
    for (size_t i = 0; i < width_; ++i)
      reader.AddColumn(totals_[i], std::span(targets).first(rows), i);
    for (auto row = counts.begin(); row != counts.end(); row += static_cast<ptrdiff_t>(width_))
      *row = std::accumulate(row, row + static_cast<ptrdiff_t>(width_), uint64_t{0});
    if (form_ == CountForm::kWholeFloats) RestoreWholeFloats(counts);
    return reader.finished();
  }

  bool ReadFloats(ByteReader reader, size_t rows, IndexRange wanted,
                  std::span<uint64_t> counts) const {
    const Scratch<double> column(rows);
    for (size_t i = 0; i < width_; ++i) {
      if (!ScaledValues().Decode(reader.Sized(), column.span()).ok()) return false;
      for (size_t row = wanted.begin; row < wanted.end; ++row)
        counts[(row - wanted.begin) * width_ + i] = ToBits(column[row]);
    }
    return reader.finished();
  }

  uint64_t* Target(size_t row, IndexRange wanted, std::span<uint64_t> counts) const {
    if (row < wanted.begin || row >= wanted.end) return unwanted_.data();
    return &counts[(row - wanted.begin) * width_];
  }

  const HistogramLayout::Ptr& layout_;
  size_t width_;
  CountForm form_;
  std::span<const ResetHint> hints_;  // Those of the wanted rows that are still to come.
  Histograms& out_;
  Scratch<uint64_t> base_;
  Scratch<uint64_t> totals_;
  Scratch<uint64_t> unwanted_;  // The numbers of the rows that nobody wants go here.
};

}  // namespace

void ReadPages(ByteReader& reader, const HistogramLayout::Ptr& layout, CountForm form, size_t rows,
               IndexRange wanted, std::span<const ResetHint> hints, Histograms& out) {
  PageReader pages(layout, form, hints, out);
  for (size_t begin = 0; begin < wanted.end;) {
    const uint64_t header = reader.Varint();
    const uint64_t size = header >> 2;
    if (size == 0 || size > rows - begin ||
        !pages.Read(reader, static_cast<PageKind>(header & 3), size, PartOf(wanted, begin, size))) {
      return reader.Fail();
    }
    begin += size;
  }
}

}  // namespace silverback::codecs
