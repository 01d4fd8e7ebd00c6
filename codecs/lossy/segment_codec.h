#pragma once

#include "silverback/codecs/codec.h"
#include "silverback/codecs/lossy/segment_model.h"

namespace silverback::codecs {

// An error-bounded codec: a block is a row of segments, each of one of its models. `pmc`, `swing`
// and `modelar` differ only in their lists.
class SegmentCodec final : public LossyCodec {
 public:
  explicit SegmentCodec(SegmentModels models) : models_(std::move(models)) {}

  void EncodeWithin(std::span<const double> values, ErrorBound bound, Bytes& out) const override;
  Status Decode(ByteView bytes, std::span<double> values) const override;

 private:
  const SegmentModels models_;
};

// The constant, the line, the caller's own models, and the lossless fallback.
SegmentModels ModelarModels(const SegmentModels& own = {});

}  // namespace silverback::codecs
