// OpenTelemetry's names as Prometheus spells them. A name that is not UTF-8 stays as it is, so that
// the write refuses it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace silverback::server {

enum class OtlpKind : uint8_t { kGauge, kCounter, kOther };

// Joins the words with underscores, spells out the unit, and adds `_total` to a counter. So
// `http.server.duration` in `ms` is `http_server_duration_milliseconds`.
std::string PrometheusMetricName(std::string_view name, std::string_view unit, OtlpKind kind);
// Spells out a unit, such as "bytes_per_second" for By/s.
std::string PrometheusUnit(std::string_view unit);
std::string PrometheusLabelName(std::string_view key);

}  // namespace silverback::server
