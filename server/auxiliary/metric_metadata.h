#pragma once

#include <string>
#include <utility>
#include <vector>

namespace silverback::server {

struct MetricMetadata {
  std::string type;  // As Prometheus names it.
  std::string help;
  std::string unit;

  bool operator==(const MetricMetadata&) const = default;
};

// Pairs of a metric name and its metadata.
using MetadataList = std::vector<std::pair<std::string, MetricMetadata>>;

}  // namespace silverback::server
