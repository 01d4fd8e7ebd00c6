#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "silverback/server/services/services.h"

namespace silverback::server {

struct MetricFamily {
  struct Row {
    std::string_view label;  // Empty if the family has just this row.
    std::string label_value;
    double value = 0;
  };

  std::string_view type() const { return name.ends_with("_total") ? "counter" : "gauge"; }

  std::string_view name;
  std::string_view help;
  std::vector<Row> rows;
};

// Returns the current values of the server's own metrics.
std::vector<MetricFamily> CollectMetrics(const Services& services);
// Writes the metrics in Prometheus's text format.
std::string RenderMetrics(const std::vector<MetricFamily>& families);

}  // namespace silverback::server
