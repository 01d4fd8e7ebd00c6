#include "silverback/codecs/lossy/segment_codec.h"

#include "silverback/codecs/lossy/segmenter.h"
#include "silverback/codecs/registry.h"

namespace silverback::codecs {

void SegmentCodec::EncodeWithin(std::span<const double> values, ErrorBound bound,
                                Bytes& out) const {
  Segmenter segmenter(models_, bound, [&](const Segment& segment) {
    PutVarint(out, (segment.count - 1) * models_.size() + segment.model);
    PutBytes(out, segment.parameters);
  });
  for (const double value : values) segmenter.Append(value);
  segmenter.Flush();
}

Status SegmentCodec::Decode(ByteView bytes, std::span<double> values) const {
  ByteReader reader(bytes);
  for (std::span<double> rest = values; !rest.empty() && reader.ok();) {
    const uint64_t code = reader.Varint();
    const uint64_t last = code / models_.size();
    if (last >= rest.size()) return Corrupt("a segment runs past the end of its block");
    models_[code % models_.size()]->Read(reader, rest.first(last + 1));
    rest = rest.subspan(last + 1);
  }
  return CheckWhole(reader.finished(), "segments", bytes, values.size());
}

SegmentModels ModelarModels(const SegmentModels& own) {
  SegmentModels models = {&ConstantModel(), &LineModel()};
  for (const SegmentModel* model : own) models.push_back(model);
  models.push_back(&LosslessModel());
  return models;
}

const ValueCodec& PmcValues() {
  static const SegmentCodec kCodec({&ConstantModel()});
  return kCodec;
}

const ValueCodec& SwingValues() {
  static const SegmentCodec kCodec({&LineModel()});
  return kCodec;
}

const ValueCodec& ModelarValues() {
  static const SegmentCodec kCodec(ModelarModels());
  return kCodec;
}

}  // namespace silverback::codecs
