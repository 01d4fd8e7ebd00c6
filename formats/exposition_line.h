// A sample in Prometheus's text format or in OpenMetrics: name{label="value"} 1.5 1700000000000
#pragma once

#include <string_view>

#include "silverback/base/status.h"
#include "silverback/formats/series.h"

namespace silverback::formats {

struct ExposedSample {
  Series series;
  double value = 0;
  std::string_view time;  // A number, or empty.
  bool has_exemplar = false;
};

StatusOr<ExposedSample> ParseExposedSample(std::string_view line);

}  // namespace silverback::formats
