#include "silverback/codecs/lossy/segmenter.h"

#include <stdexcept>
#include <utility>

namespace silverback::codecs {

Segmenter::Segmenter(SegmentModels models, ErrorBound bound, Emit emit)
    : models_(std::move(models)), bound_(bound), emit_(std::move(emit)) {
  StartModel(0);
}

void Segmenter::Append(double value) {
  buffer_.push_back(value);
  Fit();
}

void Segmenter::Flush() {
  while (!buffer_.empty()) {
    GiveUpModel();
    Fit();
  }
}

std::optional<Segment> Segmenter::Preview() {
  while (!buffer_.empty()) {
    std::optional<Segment> segment = CheckedSegment();
    if (segment && segment->count == buffer_.size()) return segment;
    GiveUpModel();
    Fit();
  }
  return std::nullopt;
}

void Segmenter::Fit() {
  while (fitted_ < buffer_.size()) {
    if (fitted_ < kMaxSegmentValues && fitter_->Append(buffer_[fitted_])) {
      ++fitted_;
    } else {
      GiveUpModel();
    }
  }
}

void Segmenter::GiveUpModel() {
  // A segment takes a byte besides its parameters.
  std::optional<Segment> candidate = CheckedSegment();
  if (candidate && (!best_ || (candidate->parameters.size() + 1) * best_->count <
                                  (best_->parameters.size() + 1) * candidate->count)) {
    best_ = std::move(candidate);
  }
  if (model_ + 1 < models_.size()) return StartModel(model_ + 1);
  if (!best_) throw std::logic_error("the last segment model must take any single value");
  buffer_.erase(buffer_.begin(), buffer_.begin() + static_cast<ptrdiff_t>(best_->count));
  emit_(*std::exchange(best_, std::nullopt));
  StartModel(0);
}

void Segmenter::StartModel(size_t model) {
  model_ = model;
  fitter_ = models_[model]->NewFitter(bound_);
  fitted_ = 0;
}

std::optional<Segment> Segmenter::CheckedSegment() {
  const SegmentFitter* fitter = fitter_.get();
  std::unique_ptr<SegmentFitter> shorter;
  for (Segment segment{model_, fitted_, {}}; segment.count > 0; segment.parameters.clear()) {
    fitter->Put(segment.parameters);
    decoded_.resize(segment.count);
    ByteReader reader(segment.parameters);
    models_[model_]->Read(reader, decoded_);
    if (!reader.finished()) break;
    size_t good = 0;
    while (good < segment.count && bound_.Allows(buffer_[good], decoded_[good])) ++good;
    if (good == segment.count) return segment;

    // A fit to fewer values has other parameters, so try half even if the first value failed.
    const size_t wanted = good == 0 ? segment.count / 2 : good;
    shorter = models_[model_]->NewFitter(bound_);
    fitter = shorter.get();
    segment.count = 0;
    while (segment.count < wanted && shorter->Append(buffer_[segment.count])) ++segment.count;
  }
  return std::nullopt;
}

}  // namespace silverback::codecs
