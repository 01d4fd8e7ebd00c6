// Samples as the JSON of Prometheus's API has them.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "silverback/base/samples.h"

namespace silverback::server {

// Keep one for all the series of a result: they mostly have the same times, whose text it keeps.
class PointWriter {
 public:
  // [time,"value"],[time,"value"] for one sample or more.
  void Append(std::string& out, SampleSpan samples);

 private:
  // `[time,"` of the sample at one position. Times that are longer are not kept.
  struct Opening {
    int64_t time = 0;
    uint8_t size = 0;
    std::array<char, 23> text;
  };

  char* PutOpening(char* at, size_t position, int64_t time);

  std::vector<Opening> openings_;
};

void AppendSeconds(std::string& out, int64_t ms);

}  // namespace silverback::server
