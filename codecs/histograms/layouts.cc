#include "silverback/codecs/histograms/layouts.h"

#include <cmath>
#include <iterator>

namespace silverback::codecs {
namespace {

constexpr int32_t kCustomSchemaCode = 15;

// True for the whole numbers from 0 to 2^53, but not for -0.
bool IsWholeCount(uint64_t bits) {
  return bits <= ToBits(0x1p53) &&
         static_cast<double>(static_cast<int64_t>(FromBits(bits))) == FromBits(bits);
}

// Most bounds are whole thousandths.
void PutBound(double bound, Bytes& out) {
  const double thousandths = std::round(bound * 1000);
  if (IsWholeCount(ToBits(thousandths)) && thousandths / 1000 == bound)
    return PutVarint(out, static_cast<uint64_t>(thousandths) + 1);
  out.push_back(0);
  PutFixed(out, bound);
}

double ReadBound(ByteReader& reader) {
  const uint64_t code = reader.Varint();
  return code == 0 ? reader.Fixed<double>() : static_cast<double>(code - 1) / 1000;
}

void PutSpans(std::span<const int32_t> indexes, Bytes& out) {
  int64_t next = 0;
  for (size_t begin = 0, end = 1; begin < indexes.size(); begin = end++) {
    while (end < indexes.size() && indexes[end] - 1 == indexes[end - 1]) ++end;
    PutVarint(out, end - begin);
    PutSignedVarint(out, indexes[begin] - next);
    next = int64_t{indexes[end - 1]} + 1;
  }
}

void ReadSpans(ByteReader& reader, std::span<int32_t> indexes) {
  uint64_t next = 0;
  for (size_t i = 0; i < indexes.size();) {
    const uint64_t length = reader.Varint();
    if (length == 0 || length > indexes.size() - i) return reader.Fail();
    next += static_cast<uint64_t>(reader.SignedVarint());
    for (const size_t end = i + length; i < end; ++i) indexes[i] = static_cast<int32_t>(next++);
  }
}

size_t ReadListSize(ByteReader& reader) {
  const uint64_t size = reader.Varint();
  if (size <= kMaxHistogramBuckets) return size;
  reader.Fail();
  return 0;
}

}  // namespace

CountForm FormOf(const HistogramView& histogram) {
  if (!histogram.layout->has_float_counts) return CountForm::kIntegers;
  return std::ranges::all_of(histogram.counts, IsWholeCount) ? CountForm::kWholeFloats
                                                             : CountForm::kFloatBits;
}

void ToNumbers(CountForm form, std::span<uint64_t> counts) {
  if (form == CountForm::kWholeFloats) {
    for (uint64_t& count : counts) count = static_cast<int64_t>(FromBits(count));
  }
  uint64_t others = 0;
  for (const uint64_t count : counts.subspan(HistogramView::kZero)) others += count;
  counts[HistogramView::kTotal] -= others;
}

void RestoreWholeFloats(std::span<uint64_t> counts) {
  for (uint64_t& count : counts) count = ToBits(static_cast<double>(static_cast<int64_t>(count)));
}

void PutBuckets(const HistogramLayout& layout, Bytes& out) {
  for (const std::vector<int32_t>* side : {&layout.negative, &layout.positive}) {
    PutVarint(out, side->size());
    PutSpans(*side, out);
  }
}

void ReadBuckets(ByteReader& reader, HistogramLayout& layout) {
  for (std::vector<int32_t>* side : {&layout.negative, &layout.positive}) {
    side->resize(ReadListSize(reader));
    ReadSpans(reader, *side);
  }
}

void PutLayout(const HistogramLayout& layout, CountForm form, Bytes& out) {
  const int32_t schema_code = layout.is_custom() ? kCustomSchemaCode : layout.schema - kMinSchema;
  out.push_back(static_cast<uint8_t>(schema_code | static_cast<int32_t>(form) << 4));
  out.push_back(static_cast<uint8_t>(TrimmedSize(ToBits(layout.zero_threshold))));
  PutTrimmed(out, ToBits(layout.zero_threshold));
  if (layout.is_custom()) PutVarint(out, layout.custom_bounds.size());
  for (const double bound : layout.custom_bounds) PutBound(bound, out);
  PutBuckets(layout, out);
}

CountForm ReadLayout(ByteReader& reader, HistogramLayout& layout) {
  const uint8_t first = reader.Byte();
  const auto form = static_cast<CountForm>(first >> 4);
  layout.schema = (first & 15) == kCustomSchemaCode ? kCustomSchema : (first & 15) + kMinSchema;
  layout.has_float_counts = form != CountForm::kIntegers;
  layout.zero_threshold = FromBits(reader.Trimmed(reader.Byte()));
  layout.custom_bounds.resize(layout.is_custom() ? ReadListSize(reader) : 0);
  for (double& bound : layout.custom_bounds) bound = ReadBound(reader);
  ReadBuckets(reader, layout);
  if (form > CountForm::kFloatBits || !Validate(layout).ok()) reader.Fail();
  return form;
}

HistogramLayout WithBucketsOf(HistogramLayout layout, const HistogramLayout& more) {
  for (const auto side : {&HistogramLayout::negative, &HistogramLayout::positive}) {
    std::vector<int32_t> both;
    both.reserve((layout.*side).size() + (more.*side).size());
    std::ranges::set_union(layout.*side, more.*side, std::back_inserter(both));
    layout.*side = std::move(both);
  }
  return layout;
}

}  // namespace silverback::codecs
