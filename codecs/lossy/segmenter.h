// ModelarDB's way to cut a series into segments (Jensen et al., VLDB 2018).
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "silverback/codecs/lossy/segment_model.h"

namespace silverback::codecs {

struct Segment {
  size_t model = 0;  // Its position in the list of models.
  size_t count = 0;
  Bytes parameters;
};

// Values go to a buffer and to the current model. When that refuses one, the next model is fitted
// to the whole buffer. When none is left, the one with the fewest bytes a value becomes a segment,
// and the first starts again on what remains. Not thread-safe.
class Segmenter {
 public:
  using Emit = std::function<void(Segment)>;

  Segmenter(SegmentModels models, ErrorBound bound, Emit emit);

  void Append(double value);
  // Turns everything in the buffer into segments.
  void Flush();

  // A segment for all of the buffer, which keeps its values. Where the current model cannot give
  // one, the start of the buffer may be emitted first.
  std::optional<Segment> Preview();
  size_t buffered() const { return buffer_.size(); }

 private:
  // A preview, or a model that is cut short, goes over the whole buffer again.
  static constexpr size_t kLongestSegment = 8192;

  // Brings the current model up to the end of the buffer, moving on where models refuse.
  void Fit();
  void GiveUpModel();
  void StartModel(size_t model);
  // The longest segment of the current model that keeps the bound as it is decoded.
  std::optional<Segment> CheckedSegment();

  const SegmentModels models_;
  const ErrorBound bound_;
  const Emit emit_;
  std::vector<double> buffer_;
  size_t model_ = 0;
  std::unique_ptr<SegmentFitter> fitter_;
  size_t fitted_ = 0;
  std::optional<Segment> best_;
  std::vector<double> decoded_;
};

}  // namespace silverback::codecs
