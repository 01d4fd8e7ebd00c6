#include "silverback/codecs/histograms/layouts.h"

namespace silverback::codecs {

void PutLayout(const HistogramLayout& layout, Bytes& out) {
  PutSignedVarint(out, layout.schema);
  out.push_back(layout.has_float_counts ? 1 : 0);
  PutFixed(out, layout.zero_threshold);
  PutVarint(out, layout.custom_bounds.size());
  for (const double bound : layout.custom_bounds) PutFixed(out, bound);
  for (const std::vector<int32_t>* side : {&layout.negative, &layout.positive}) {
    PutVarint(out, side->size());
    int64_t last = 0;
    for (const int32_t index : *side) PutSignedVarint(out, index - std::exchange(last, index));
  }
}

HistogramLayout::Ptr ReadLayout(ByteReader& reader) {
  const auto layout = std::make_shared<HistogramLayout>();
  const auto read_size = [&] {
    return std::min<size_t>(reader.Varint(), kMaxHistogramBuckets + 1);
  };
  layout->schema = static_cast<int32_t>(reader.SignedVarint());
  layout->has_float_counts = reader.Byte() != 0;
  layout->zero_threshold = reader.Fixed<double>();
  layout->custom_bounds.resize(read_size());
  for (double& bound : layout->custom_bounds) bound = reader.Fixed<double>();
  for (std::vector<int32_t>* side : {&layout->negative, &layout->positive}) {
    side->resize(read_size());
    uint64_t last = 0;
    for (int32_t& index : *side) index = static_cast<int32_t>(last += reader.SignedVarint());
  }
  if (!Validate(*layout).ok()) reader.Fail();
  return layout;
}

}  // namespace silverback::codecs
