// A sample in Prometheus's text format or in OpenMetrics: name{label="value"} 1.5 1700000000000
#pragma once

#include <string_view>

#include "silverback/client/series.h"
#include "silverback/codecs/status.h"

namespace silverback::client {

struct ExposedSample {
  Series series;
  double value = 0;
  std::string_view time;  // A number, or empty.
  bool has_exemplar = false;
};

StatusOr<ExposedSample> ParseExposedSample(std::string_view line);

}  // namespace silverback::client
