#pragma once

#include "opentelemetry/proto/collector/metrics/v1/metrics.pb.h"
#include "silverback/server/backend.h"

namespace silverback::server {

namespace otlp = opentelemetry::proto::collector::metrics::v1;

// Fills `parsed`, calls `store`, and then tells what was refused.
Status ConvertMetrics(const otlp::ExportMetricsServiceRequest& request, ParsedRequest& parsed,
                      absl::FunctionRef<Status()> store,
                      otlp::ExportMetricsServiceResponse& response);

// Stores what it can, and tells of the rest as a partial success.
Status ExportMetrics(Backend& backend, const otlp::ExportMetricsServiceRequest& request,
                     otlp::ExportMetricsServiceResponse& response);

}  // namespace silverback::server
