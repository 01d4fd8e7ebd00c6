// OpenTelemetry's names as Prometheus spells them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace silverback::server {

enum class OtlpKind : uint8_t { kGauge, kCounter, kOther };

// With underscores, the unit in words, and `_total` for a counter: `http.server.duration` in `ms`
// is `http_server_duration_milliseconds`.
std::string PrometheusMetricName(std::string_view name, std::string_view unit, OtlpKind kind);
// Such as "bytes_per_second".
std::string PrometheusUnit(std::string_view unit);
std::string PrometheusLabelName(std::string_view key);

}  // namespace silverback::server
