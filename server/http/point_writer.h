// Writes samples in the JSON of Prometheus's API.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/base/samples.h"

namespace silverback::server {

// Use one writer for all the series of a result. They mostly have the same times, and the writer
// caches their text.
class PointWriter {
 public:
  // Appends [time,"value"],[time,"value"] and so on. Requires at least one sample.
  void Append(std::string& out, SampleSpan samples);
  // Appends [time,{"count":"3","sum":"4.5","buckets":[[0,"1","2","3"]]}] and so on, likewise.
  void Append(std::string& out, HistogramSpan samples);

 private:
  // The text `[time,"` of the sample at one position. A time too long for `text` is not cached.
  struct Opening {
    int64_t time = 0;
    uint8_t size = 0;
    std::array<char, 23> text;
  };

  char* PutOpening(char* at, size_t position, int64_t time);

  void AppendBuckets(std::string& out, const HistogramView& histogram);

  std::vector<Opening> openings_;
  // For each position of the last layout, this has the text before a count, once that was needed.
  HistogramLayout::Ptr layout_;
  std::vector<std::string> bucket_openings_;
};

void AppendSeconds(std::string& out, int64_t ms);
void AppendValue(std::string& out, double value);

}  // namespace silverback::server
