// One histogram that depends on no other, as the log and the cluster's entries hold it.
#include <algorithm>
#include <numeric>

#include "silverback/codecs/histograms/layouts.h"
#include "silverback/codecs/histograms/rows.h"
#include "silverback/codecs/primitives/scratch.h"

namespace silverback::codecs {

void PutHistogram(const HistogramView& histogram, Bytes& out) {
  const CountForm form = FormOf(histogram);
  PutLayout(*histogram.layout, form, out);
  out.push_back(static_cast<uint8_t>(histogram.hint));
  PutFixed(out, histogram.sum);
  const Scratch<uint64_t> numbers(histogram.counts.size());
  std::ranges::copy(histogram.counts, numbers.begin());
  ToNumbers(form, numbers.span());
  const Scratch<uint8_t> bytes(numbers.size() * kMaxVarintSize);
  uint8_t* end = bytes.data();
  // With its bytes reversed, a round double makes a short varint.
  for (const uint64_t number : numbers)
    end = StoreVarint(end, form == CountForm::kFloatBits ? __builtin_bswap64(number) : number);
  PutBytes(out, {bytes.data(), end});
}

Status ReadHistogram(ByteReader& reader, Histograms& out) {
  HistogramLayout layout;
  const CountForm form = ReadLayout(reader, layout);
  const auto hint = static_cast<ResetHint>(reader.Byte());
  const auto sum = reader.Fixed<double>();
  const Scratch<uint64_t> counts(WidthOf(layout));
  for (uint64_t& count : counts)
    count = form == CountForm::kFloatBits ? __builtin_bswap64(reader.Varint()) : reader.Varint();
  counts[HistogramView::kTotal] = std::accumulate(counts.begin(), counts.end(), uint64_t{0});
  if (form == CountForm::kWholeFloats) RestoreWholeFloats(counts.span());
  if (!reader.ok()) return Corrupt("a histogram is cut short, or its layout is malformed");

  const HistogramView histogram = {&layout, counts.span(), sum, hint};
  if (const Status status = Validate(histogram); !status.ok()) {
    reader.Fail();
    return Corrupt("a histogram is malformed: {}", MessageOf(status));
  }
  out.Add(histogram);
  return OkStatus();
}

}  // namespace silverback::codecs
