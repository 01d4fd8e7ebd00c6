#pragma once

#include <absl/functional/function_ref.h>

#include "opentelemetry/proto/collector/metrics/v1/metrics.pb.h"

#include "silverback/server/services/ingest_service.h"

namespace silverback::server {

namespace otlp = opentelemetry::proto::collector::metrics::v1;

// Fills `parsed`, calls `store`, and then reports in `response` what was refused. `lookback_ms`
// is that of queries, and spaces the samples of target_info.
Status ConvertMetrics(const otlp::ExportMetricsServiceRequest& request, int64_t lookback_ms,
                      ParsedRequest& parsed, absl::FunctionRef<Status()> store,
                      otlp::ExportMetricsServiceResponse& response);

// Stores the points that it can, and reports the rest as a partial success.
Status ExportMetrics(IngestService& ingest, const RequestContext& context,
                     const otlp::ExportMetricsServiceRequest& request,
                     otlp::ExportMetricsServiceResponse& response);

}  // namespace silverback::server
