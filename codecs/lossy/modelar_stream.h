// ModelarDB's streaming form, for a series that is sampled at a fixed interval.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "silverback/base/samples.h"
#include "silverback/codecs/lossy/segment_codec.h"
#include "silverback/codecs/lossy/segmenter.h"

namespace silverback::codecs {

struct TimedSegment {
  // A temporary segment makes recent values readable early. Any later segment that covers the same
  // times supersedes it.
  bool temporary = false;
  TimeRange span;
  Segment segment;
};

// Not thread-safe.
class ModelarStream {
 public:
  struct Options {
    int64_t interval_ms = 0;  // Must be positive. Any other step between two times ends a segment.
    ErrorBound bound;
    // A temporary segment is published once this many buffered values are not covered by any
    // segment. 0 turns temporary segments off.
    size_t latency = 0;
    SegmentModels models = ModelarModels();
  };

  ModelarStream(Options options, std::function<void(const TimedSegment&)> publish);
  ModelarStream(const ModelarStream&) = delete;
  ModelarStream& operator=(const ModelarStream&) = delete;

  // Times must rise.
  Status Append(int64_t time, double value);
  // Publishes all buffered values as final segments.
  void Flush() { segmenter_.Flush(); }

  StatusOr<Samples> Decode(const TimedSegment& timed) const;

 private:
  void Publish(Segment segment, bool temporary);

  const Options options_;
  const std::function<void(const TimedSegment&)> publish_;
  Segmenter segmenter_;
  std::optional<int64_t> last_time_;
  int64_t buffer_start_ = 0;
  size_t published_ = 0;  // How many of the buffered values a temporary segment covers.
};

}  // namespace silverback::codecs
