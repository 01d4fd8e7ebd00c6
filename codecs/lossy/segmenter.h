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
  size_t model = 0;  // The index into the list of models.
  size_t count = 0;
  Bytes parameters;
};

// Each value goes to a buffer and to the current model. When that model refuses a value, the next
// model is fitted to the whole buffer. When no model is left, the fit with the fewest bytes per
// value becomes a segment, and the first model starts again on the remaining values. Not
// thread-safe.
class Segmenter {
 public:
  using Emit = std::function<void(Segment)>;

  Segmenter(SegmentModels models, ErrorBound bound, Emit emit);

  void Append(double value);
  // Turns everything in the buffer into segments.
  void Flush();

  // Returns a segment that covers the whole buffer, without consuming the buffer. If the current
  // model cannot cover it, the start of the buffer may be emitted first.
  std::optional<Segment> Preview();
  size_t buffered() const { return buffer_.size(); }

 private:
  // Segments are limited because a preview, or shortening a fit, rescans the whole buffer.
  static constexpr size_t kMaxSegmentValues = 8192;

  // Feeds the rest of the buffer to the current model, and moves to the next model on a refusal.
  void Fit();
  void GiveUpModel();
  void StartModel(size_t model);
  // Returns the longest segment of the current model whose decoded values are within the bound.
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
