#include "silverback/codecs/lossy/modelar_stream.h"

#include <algorithm>

namespace silverback::codecs {

ModelarStream::ModelarStream(Options options, std::function<void(const TimedSegment&)> publish)
    : options_(std::move(options)),
      publish_(std::move(publish)),
      segmenter_(options_.models, options_.bound,
                 [this](Segment segment) { Publish(std::move(segment), /*temporary=*/false); }) {}

Status ModelarStream::Append(int64_t time, double value) {
  if (last_time_ && time <= *last_time_) {
    return Invalid("the time {} does not come after {}", time, *last_time_);
  }
  if (last_time_ && Advance(*last_time_, options_.interval_ms) != time) Flush();
  if (segmenter_.buffered() == 0) buffer_start_ = time;
  last_time_ = time;
  segmenter_.Append(value);
  if (options_.latency > 0 && segmenter_.buffered() - published_ >= options_.latency) {
    if (auto preview = segmenter_.Preview()) Publish(*std::move(preview), /*temporary=*/true);
  }
  return OkStatus();
}

void ModelarStream::Publish(Segment segment, bool temporary) {
  const size_t count = segment.count;
  const TimeRange span{buffer_start_, Advance(buffer_start_, (count - 1) * options_.interval_ms)};
  if (temporary) {
    published_ = count;
  } else {
    published_ -= std::min(published_, count);
    buffer_start_ = Advance(span.last, options_.interval_ms);
  }
  publish_({temporary, span, std::move(segment)});
}

StatusOr<Samples> ModelarStream::Decode(const TimedSegment& timed) const {
  const Segment& segment = timed.segment;
  if (segment.model >= options_.models.size() || segment.count > kMaxBlockSamples) {
    return Corrupt("a segment claims model {} and {} values", segment.model, segment.count);
  }
  Samples samples;
  for (size_t i = 0; i < segment.count; ++i)
    samples.Add(Advance(timed.span.first, i * options_.interval_ms), 0);
  ByteReader reader(segment.parameters);
  options_.models[segment.model]->Read(reader, samples.values);
  SB_RETURN_IF_ERROR(CheckWhole(reader.finished(), "segment", segment.parameters, segment.count));
  return samples;
}

}  // namespace silverback::codecs
