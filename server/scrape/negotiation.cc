#include "silverback/server/scrape/negotiation.h"

#include <absl/strings/ascii.h>

#include <array>

#include "silverback/formats/sample_file.h"

namespace silverback::server::scrape {
namespace {

struct ProtocolInfo {
  std::string_view media_type;
  std::string_view parameters;
  PageFormat format;
};

// The index is the ScrapeProtocol.
constexpr auto kProtocols = std::to_array<ProtocolInfo>({
    {"application/vnd.google.protobuf",
     "proto=io.prometheus.client.MetricFamily;encoding=delimited", PageFormat::kProtobuf},
    {"application/openmetrics-text", "version=1.0.0", PageFormat::kOpenMetrics},
    {"application/openmetrics-text", "version=0.0.1", PageFormat::kOpenMetrics},
    {"text/plain", "version=1.0.0", PageFormat::kText},
    {"text/plain", "version=0.0.4", PageFormat::kText},
});

std::string AcceptHeader(const ScrapeConfig& config) {
  std::string header = "Accept: ";
  size_t weight = kProtocols.size() + 1;
  for (const ScrapeProtocol protocol : config.scrape_protocols) {
    const ProtocolInfo& info = kProtocols[static_cast<size_t>(protocol)];
    header += fmt::format("{};{}", info.media_type, info.parameters);
    if (info.parameters == "version=1.0.0")
      header += ";escaping=" + config.metric_name_escaping_scheme;
    header += fmt::format(";q=0.{},", weight--);
  }
  return header + fmt::format("*/*;q=0.{}", weight);
}

}  // namespace

HttpClient::Request RequestFor(const Target& target) {
  const ScrapeConfig& config = *target.config;
  return {
      .url = target.url,
      .config = {target.config, &config.http},
      .headers = {AcceptHeader(config), fmt::format("X-Prometheus-Scrape-Timeout-Seconds: {}",
                                                    static_cast<double>(target.timeout_ms) / 1000)},
      .timeout_ms = target.timeout_ms,
      .accepts_gzip = config.enable_compression};
}

StatusOr<PageFormat> FormatOfResponse(std::string_view content_type, const ScrapeConfig& config) {
  std::string media_type(content_type.substr(0, content_type.find(';')));
  absl::StripAsciiWhitespace(&media_type);
  absl::AsciiStrToLower(&media_type);
  for (const ProtocolInfo& info : kProtocols) {
    if (info.media_type == media_type) return info.format;
  }
  if (config.fallback_scrape_protocol)
    return kProtocols[static_cast<size_t>(*config.fallback_scrape_protocol)].format;
  return Invalid("the response has {}, and the job has no fallback_scrape_protocol",
                 content_type.empty()
                     ? "no Content-Type"
                     : fmt::format("the Content-Type '{}'", formats::Snippet(content_type)));
}

}  // namespace silverback::server::scrape
