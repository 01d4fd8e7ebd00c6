#include <algorithm>
#include <bit>
#include <numeric>
#include <vector>

#include "silverback/codecs/histograms/column_coding.h"
#include "silverback/codecs/histograms/pages.h"
#include "silverback/codecs/histograms/sum_step.h"
#include "silverback/codecs/primitives/transforms.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

// Columns of equal length, which lie end to end.
class ColumnSet {
 public:
  ColumnSet(size_t count, size_t length)
      : count_(count), length_(length), numbers_(count * length) {}

  uint64_t& At(size_t column, size_t row) { return numbers_[column * length_ + row]; }

  void PutTotals(ColumnWriter& writer) const {
    const Scratch<uint64_t> totals(count_);
    for (size_t i = 0; i < count_; ++i) {
      const std::span<const uint64_t> column = Column(i);
      totals[i] = ZigZag(std::accumulate(column.begin(), column.end(), uint64_t{0}));
    }
    writer.PutList(totals.span());
  }

  void PutColumns(ColumnWriter& writer) const {
    for (size_t i = 0; i < count_; ++i) writer.PutColumn(Column(i));
  }

 private:
  std::span<const uint64_t> Column(size_t i) const {
    return std::span(numbers_).subspan(i * length_, length_);
  }

  size_t count_;
  size_t length_;
  std::vector<uint64_t> numbers_;
};

void PutFloatColumn(std::span<const double> values, Bytes& out) {
  Bytes bytes;
  ScaledValues().Encode(values, bytes);
  PutSized(out, bytes);
}

class PageWriter {
 public:
  PageWriter(HistogramSpan histograms, const HistogramLayout& layout, CountForm form)
      : width_(WidthOf(layout)),
        form_(form),
        numbers_(histograms.size() * width_),
        sums_(histograms.size()),
        changes_(histograms.size(), Change::kNone) {
    uint64_t last_total = 0;
    for (size_t i = 0; i < histograms.size(); ++i) {
      const HistogramView histogram = histograms[i];
      const std::span<uint64_t> row = std::span(numbers_).subspan(i * width_, width_);
      Rearrange(*histogram.layout, histogram.counts.data(), layout, row.data());
      sums_[i] = histogram.sum;
      if (form == CountForm::kFloatBits) continue;
      ToNumbers(form, row);
      const uint64_t total = std::accumulate(row.begin(), row.end(), uint64_t{0});
      if (i > 0) changes_[i] = total < last_total / 2 ? Change::kReset : ChangeAt(i);
      last_total = total;
    }
  }

  void Put(Bytes& out) const {
    bool may_continue = false;
    for (size_t begin = 0; begin < sums_.size();) {
      const IndexRange short_page = {begin, std::min(begin + kMaxColumnLength, sums_.size())};
      if (form_ == CountForm::kFloatBits) {
        PutFloats(short_page, out);
        begin = short_page.end;
        continue;
      }
      const size_t start = out.size();
      const auto [end, is_gauge] = FindPageEnd(begin);
      PutDifferences({begin, end}, may_continue && changes_[begin] != Change::kReset, out);
      Bytes levels;
      if (is_gauge) PutLevels(short_page, levels);
      may_continue = !is_gauge || levels.size() * (end - begin) >=
                                      (out.size() - start) * (short_page.end - begin);
      if (!may_continue) {
        out.resize(start);
        PutBytes(out, levels);
      }
      begin = may_continue ? end : short_page.end;
    }
  }

 private:
  // How a row differs from the one before. In kReset, the total falls by more than half.
  enum class Change : uint8_t { kNone, kRise, kFall, kReset };

  struct PageEnd {
    size_t end;
    bool is_gauge;
  };

  std::span<const uint64_t> Row(size_t i) const {
    return std::span(numbers_).subspan(i * width_, width_);
  }

  Change ChangeAt(size_t i) const {
    if (!std::ranges::equal(Row(i), Row(i - 1), std::greater_equal())) return Change::kFall;
    const bool same =
        ToBits(sums_[i]) == ToBits(sums_[i - 1]) && std::ranges::equal(Row(i), Row(i - 1));
    return same ? Change::kNone : Change::kRise;
  }

  // A page of differences has a full column of rows that change, and any number that do not. It
  // ends before a reset, unless counts fall so often that the series must be a gauge.
  PageEnd FindPageEnd(size_t begin) const {
    size_t end = begin;
    size_t changes = 0;
    size_t falls = 0;
    for (; end < changes_.size(); ++end) {
      if (changes_[end] != Change::kNone && changes++ == kMaxColumnLength) break;
      falls += end > begin && changes_[end] >= Change::kFall ? 1 : 0;
    }
    if (falls > 1 && falls * 8 > changes) return {end, true};
    const Change* const first = changes_.data();
    return {static_cast<size_t>(std::find(first + begin + 1, first + end, Change::kReset) - first),
            false};
  }

  static void PutHeader(PageKind kind, IndexRange page, Bytes& out) {
    PutVarint(out, (page.end - page.begin) << 2 | static_cast<size_t>(kind));
  }

  void PutDifferences(IndexRange page, bool continues, Bytes& out) const {
    const size_t base = continues ? page.begin - 1 : page.begin;
    std::vector<size_t> changed;
    for (size_t i = base + 1; i < page.end; ++i) {
      if (changes_[i] != Change::kNone) changed.push_back(i);
    }
    ColumnWriter writer;
    if (!continues) writer.PutList(Row(base));
    writer.PutWord(ToBits(sums_[base]));
    writer.PutNumber(changed.size());
    if (!changed.empty()) PutChangedRows(page.begin, changed, writer);
    PutHeader(continues ? PageKind::kContinuedDifferences : PageKind::kDifferences, page, out);
    writer.AppendTo(out);
  }

  SumStep StepTo(size_t row, uint32_t places) const {
    return SumStep::Between(sums_[row - 1], sums_[row], places);
  }

  // Returns the number of decimal places with which a sample of the steps has the fewest bits.
  uint32_t ChoosePlaces(std::span<const size_t> changed) const {
    const size_t probes = std::min<size_t>(changed.size(), 16);
    std::array<size_t, SumStep::kMaxPlaces + 1> bits{};
    for (uint32_t places = 0; places < bits.size(); ++places) {
      for (size_t i = 0; i < probes; ++i) {
        const SumStep step = StepTo(changed[ProbePosition(i, probes, changed.size())], places);
        // A number that is not zero also costs the bits that give its length.
        for (const uint64_t number : {step.units, step.correction})
          bits[places] += number == 0 ? 0 : 1 + std::bit_width(ZigZag(number));
      }
    }
    return static_cast<uint32_t>(std::ranges::min_element(bits) - bits.begin());
  }

  void PutChangedRows(size_t begin, std::span<const size_t> changed, ColumnWriter& writer) const {
    const uint32_t places = ChoosePlaces(changed);
    ColumnSet fields(kRowFieldCount, changed.size());
    ColumnSet differences(width_, changed.size());
    for (size_t j = 0, next = begin; j < changed.size(); next = changed[j++] + 1) {
      const SumStep step = StepTo(changed[j], places);
      fields.At(kRowsSkipped, j) = changed[j] - next;
      fields.At(kSumUnits, j) = step.units;
      fields.At(kSumCorrection, j) = step.correction;
      const uint64_t* const row = Row(changed[j]).data();
      const uint64_t* const before = row - width_;
      for (size_t i = 0; i < width_; ++i) differences.At(i, j) = row[i] - before[i];
    }
    // These totals come first, because they are all that a reader needs of a page that it skips.
    differences.PutTotals(writer);
    writer.PutNumber(places);
    fields.PutTotals(writer);
    fields.PutColumns(writer);
    differences.PutColumns(writer);
  }

  void PutLevels(IndexRange page, Bytes& out) const {
    const size_t rows = page.end - page.begin;
    ColumnSet levels(width_, rows);
    for (size_t j = 0; j < rows; ++j) {
      const std::span<const uint64_t> row = Row(page.begin + j);
      for (size_t i = 0; i < width_; ++i) levels.At(i, j) = row[i];
    }
    ColumnWriter writer;
    levels.PutTotals(writer);
    levels.PutColumns(writer);
    PutHeader(PageKind::kLevels, page, out);
    PutFloatColumn(std::span(sums_).subspan(page.begin, rows), out);
    writer.AppendTo(out);
  }

  void PutFloats(IndexRange page, Bytes& out) const {
    const Scratch<double> column(page.end - page.begin);
    Bytes columns;
    for (size_t i = 0; i < width_; ++i) {
      for (size_t j = 0; j < column.size(); ++j) column[j] = FromBits(Row(page.begin + j)[i]);
      PutFloatColumn(column.span(), columns);
    }
    PutHeader(PageKind::kFloats, page, out);
    PutFloatColumn(std::span(sums_).subspan(page.begin, column.size()), out);
    PutSized(out, columns);
  }

  size_t width_;
  CountForm form_;
  std::vector<uint64_t> numbers_;  // Row after row. In the form kFloatBits, they are the counts.
  std::vector<double> sums_;
  std::vector<Change> changes_;
};

}  // namespace

void PutPages(HistogramSpan histograms, const HistogramLayout& layout, CountForm form, Bytes& out) {
  PageWriter(histograms, layout, form).Put(out);
}

}  // namespace silverback::codecs
