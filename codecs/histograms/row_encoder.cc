#include <algorithm>
#include <iterator>
#include <numeric>

#include "silverback/codecs/histograms/histogram_codec.h"
#include "silverback/codecs/histograms/layouts.h"
#include "silverback/codecs/histograms/row_format.h"
#include "silverback/codecs/histograms/rows.h"
#include "silverback/codecs/primitives/bit_packing.h"

namespace silverback::codecs {
namespace {

RowSum PutRowSum(double before, double sum, Bytes& out) {
  if (ToBits(sum) == ToBits(before)) return RowSum::kSame;
  if (const SumStep step = SumStep::Between(before, sum, 0); step.correction == 0) {
    PutVarint(out, ZigZag(step.units));
    return RowSum::kWholeStep;
  }
  const SumStep step = SumStep::Between(before, sum, kFineStepPlaces);
  if (step.units >> 46 == 0 && ZigZag(step.correction) >> kFineCorrectionBits == 0) {
    PutVarint(out, step.units << kFineCorrectionBits | ZigZag(step.correction));
    return RowSum::kFineStep;
  }
  PutFixed(out, sum);
  return RowSum::kDouble;
}

void PutListed(std::span<const uint64_t> differences, Origin origin, size_t changed, Bytes& out) {
  // The positions are gathered without a branch, because which buckets change is random.
  const Scratch<uint32_t> columns(differences.size());
  for (size_t i = 0, found = 0; i < differences.size(); ++i) {
    columns[found] = static_cast<uint32_t>(i);
    found += differences[i] != 0 ? 1 : 0;
  }
  const Scratch<uint8_t> listed(changed * 2 * kMaxVarintSize);
  uint8_t* end = listed.data();
  for (size_t i = 0, next = 0; i < changed; next = columns[i++] + 1) {
    const uint64_t gap = columns[i] - next;
    end = StoreVarint(end, (origin.To(differences[columns[i]]) - 1) << kListedGapBits |
                               std::min(gap, kLongListedGap));
    if (gap >= kLongListedGap) end = StoreVarint(end, gap - kLongListedGap);
  }
  PutSized(out, {listed.data(), end});
}

RowCounts PutRowCounts(std::span<const uint64_t> differences, Bytes& out) {
  uint64_t any = 0;
  size_t changed = 0;
  for (const uint64_t difference : differences) {
    any |= difference;
    changed += difference != 0 ? 1 : 0;
  }
  if (changed == 0) return RowCounts::kSame;
  const Origin origin = {.zigzag = any >> 63 != 0};
  const Scratch<uint8_t> widths(GroupCount(differences.size()));
  MeasureGroups(differences, origin, widths.data());
  const size_t packed_size = 1 + widths.size() + GroupsSize(widths.span(), differences.size());

  // A list takes up to this many bytes for each difference, and is slower to read.
  const uint32_t listed_width = std::ranges::max(widths.span()) + kListedGapBits;
  if (listed_width <= 64 && changed * ((listed_width + 6) / 7) < packed_size) {
    PutListed(differences, origin, changed, out);
    return origin.zigzag ? RowCounts::kListedSigned : RowCounts::kListed;
  }
  PutVarint(out, packed_size);
  out.push_back(origin.zigzag ? 1 : 0);
  PutBytes(out, widths.span());
  PackGroups(differences, origin, widths.span(), out);
  return RowCounts::kPacked;
}

}  // namespace

void HistogramRowEncoder::Append(const HistogramView& histogram) {
  const size_t start = bytes_.size();
  bytes_.push_back(0);
  const RowLayout layout = PutRowLayout(*histogram.layout, FormOf(histogram));
  const RowSum sum = PutRowSum(std::exchange(sum_, histogram.sum), histogram.sum, bytes_);

  const size_t width = numbers_.size();
  const Scratch<uint64_t> numbers(width);
  ToRow(histogram, numbers.span());
  const Scratch<uint64_t> differences(width);
  for (size_t i = 0; i < width; ++i)
    differences[columns_[i]] = numbers[i] - std::exchange(numbers_[i], numbers[i]);
  const RowCounts counts = PutRowCounts(differences.span(), bytes_);

  bytes_[start] = RowFlags{histogram.hint, layout, sum, counts}.ToByte();
  hint_ = histogram.hint;
  ++size_;
  ++matrix_rows_;
  used_counts_ += histogram.counts.size() - std::ranges::count(histogram.counts, uint64_t{0});
}

bool HistogramRowEncoder::EndsWith(const HistogramView& histogram) const {
  const HistogramLayout& layout = *histogram.layout;
  if (ToBits(histogram.sum) != ToBits(sum_) || histogram.hint != hint_ ||
      !Suits(layout, FormOf(histogram)) ||
      !std::ranges::includes(layout_.negative, layout.negative) ||
      !std::ranges::includes(layout_.positive, layout.positive)) {
    return false;
  }
  const Scratch<uint64_t> numbers(numbers_.size());
  ToRow(histogram, numbers.span());
  return std::ranges::equal(numbers.span(), numbers_);
}

bool HistogramRowEncoder::Suits(const HistogramLayout& layout, CountForm form) const {
  return size_ > 0 && form <= form_ && layout_.HasScaleOf(layout);
}

void HistogramRowEncoder::ToRow(const HistogramView& histogram, std::span<uint64_t> numbers) const {
  Rearrange(*histogram.layout, histogram.counts.data(), layout_, numbers.data());
  ToNumbers(form_, numbers);
}

RowLayout HistogramRowEncoder::PutRowLayout(const HistogramLayout& layout, CountForm form) {
  if (Suits(layout, form)) {
    if (layout.positive == layout_.positive && layout.negative == layout_.negative)
      return RowLayout::kSame;
    HistogramLayout added;
    for (const auto side : {&HistogramLayout::negative, &HistogramLayout::positive})
      std::ranges::set_difference(layout.*side, layout_.*side, std::back_inserter(added.*side));
    const size_t rows = matrix_rows_ + 1;
    const size_t buckets = layout_.bucket_count() + added.bucket_count();
    if (IsWorthSharing(rows, used_counts_, buckets) &&
        earlier_words_ + rows * RowWords(buckets) <= kFullBlockWords) {
      if (added.bucket_count() == 0) return RowLayout::kSame;
      AddBuckets(added);
      return RowLayout::kMoreBuckets;
    }
  }
  StartMatrix(layout, form);
  return RowLayout::kNewMatrix;
}

void HistogramRowEncoder::AddBuckets(const HistogramLayout& added) {
  PutBuckets(added, bytes_);
  HistogramLayout wider = WithBucketsOf(layout_, added);
  std::vector<uint64_t> numbers(WidthOf(wider));
  std::vector<uint16_t> columns(WidthOf(wider));
  Rearrange(layout_, numbers_.data(), wider, numbers.data());
  Rearrange(layout_, columns_.data(), wider, columns.data());
  for (size_t i = HistogramView::kFirstBucket, next = columns_.size(); i < columns.size(); ++i) {
    if (columns[i] == 0) columns[i] = static_cast<uint16_t>(next++);
  }
  layout_ = std::move(wider);
  numbers_ = std::move(numbers);
  columns_ = std::move(columns);
}

void HistogramRowEncoder::StartMatrix(const HistogramLayout& layout, CountForm form) {
  PutLayout(layout, form, bytes_);
  if (size_ > 0) earlier_words_ += MatrixWords(matrix_rows_, layout_);
  matrix_rows_ = used_counts_ = 0;
  layout_ = layout;
  form_ = form;
  numbers_.assign(WidthOf(layout), 0);
  columns_.resize(WidthOf(layout));
  std::iota(columns_.begin(), columns_.end(), uint16_t{0});
}

bool HistogramRowEncoder::IsFull() const {
  return earlier_words_ + MatrixWords(matrix_rows_, layout_) >= kFullBlockWords;
}

size_t HistogramRowEncoder::heap_bytes() const {
  return bytes_.capacity() + layout_.heap_bytes() + numbers_.capacity() * sizeof(uint64_t) +
         columns_.capacity() * sizeof(uint16_t);
}

}  // namespace silverback::codecs
