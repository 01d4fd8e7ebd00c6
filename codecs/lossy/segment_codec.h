#pragma once

#include "silverback/codecs/codec.h"
#include "silverback/codecs/lossy/segment_model.h"

namespace silverback::codecs {

// An error-bounded codec. A block is a sequence of segments, and each segment uses one of the
// codec's models. `pmc`, `swing` and `modelar` differ only in their lists of models.
class SegmentCodec final : public LossyCodec {
 public:
  explicit SegmentCodec(SegmentModels models) : models_(std::move(models)) {}

  void EncodeWithin(std::span<const double> values, ErrorBound bound, Bytes& out) const override;
  Status Decode(ByteView bytes, std::span<double> values) const override;

 private:
  const SegmentModels models_;
};

// Returns ModelarDB's list: the constant model, the line model, `own`, and the lossless fallback.
SegmentModels ModelarModels(const SegmentModels& own = {});

}  // namespace silverback::codecs
