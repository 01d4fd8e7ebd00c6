// The file of --prometheus-config, in Prometheus's format. docs/prometheus-config.md describes it.
// Fields are named after its keys. The loader fills in the defaults and resolves the paths.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/discovery/discovery_config.h"
#include "silverback/server/outbound/http_client_config.h"
#include "silverback/server/relabel/label_set.h"
#include "silverback/server/relabel/relabel.h"

namespace silverback::server {

enum class ScrapeProtocol : uint8_t {
  kPrometheusProto,
  kOpenMetricsText100,
  kOpenMetricsText001,
  kPrometheusText100,
  kPrometheusText004,
};

enum class NameValidation : uint8_t { kUtf8, kLegacy };

// 0 means no limit.
struct ScrapeLimits {
  uint64_t body_size_limit = 0;
  uint64_t sample_limit = 0;
  uint64_t target_limit = 0;
  uint64_t label_limit = 0;
  uint64_t label_name_length_limit = 0;
  uint64_t label_value_length_limit = 0;
  uint64_t keep_dropped_targets = 0;

  bool operator==(const ScrapeLimits&) const = default;
};

// The keys of `global` that concern scraping are not here, but in each ScrapeConfig.
struct GlobalConfig {
  int64_t evaluation_interval_ms = 60'000;
  int64_t rule_query_offset_ms = 0;
  LabelSet external_labels = {};
  NameValidation metric_name_validation_scheme = NameValidation::kUtf8;

  bool operator==(const GlobalConfig&) const = default;
};

struct ScrapeConfig {
  std::string job_name = {};
  int64_t scrape_interval_ms = 60'000;
  int64_t scrape_timeout_ms = 10'000;
  std::string metrics_path = "/metrics";
  std::string scheme = "http";
  std::map<std::string, std::vector<std::string>> params = {};

  // The most preferred comes first. With `scrape_native_histograms`, the default starts with
  // kPrometheusProto.
  std::vector<ScrapeProtocol> scrape_protocols = {
      ScrapeProtocol::kOpenMetricsText100, ScrapeProtocol::kOpenMetricsText001,
      ScrapeProtocol::kPrometheusText100, ScrapeProtocol::kPrometheusText004};
  std::optional<ScrapeProtocol> fallback_scrape_protocol = {};
  NameValidation metric_name_validation_scheme = NameValidation::kUtf8;
  // One of allow-utf-8, underscores, dots and values.
  std::string metric_name_escaping_scheme = "allow-utf-8";

  bool honor_labels = false;
  bool honor_timestamps = true;
  bool track_timestamps_staleness = false;
  bool enable_compression = true;
  bool scrape_native_histograms = false;
  bool always_scrape_classic_histograms = false;
  bool convert_classic_histograms_to_nhcb = false;
  bool extra_scrape_metrics = false;

  ScrapeLimits limits = {};
  uint64_t native_histogram_bucket_limit = 0;
  double native_histogram_min_bucket_factor = 0;
  std::string scrape_failure_log_file = {};  // Empty for none.

  HttpClientConfig http = {};
  DiscoveryConfig discovery = {};
  std::vector<RelabelConfig> relabel_configs = {};
  std::vector<RelabelConfig> metric_relabel_configs = {};

  bool operator==(const ScrapeConfig&) const = default;
};

// One item of `alertmanagers`. Its API is always v2.
struct AlertmanagerConfig {
  std::string scheme = "http";
  std::string path_prefix = {};
  int64_t timeout_ms = 10'000;
  HttpClientConfig http = {};
  DiscoveryConfig discovery = {};
  // These apply to the discovered Alertmanagers.
  std::vector<RelabelConfig> relabel_configs = {};
  // These apply to the alerts for these Alertmanagers, after those of the AlertingConfig.
  std::vector<RelabelConfig> alert_relabel_configs = {};

  bool operator==(const AlertmanagerConfig&) const = default;
};

struct AlertingConfig {
  std::vector<RelabelConfig> alert_relabel_configs = {};
  std::vector<AlertmanagerConfig> alertmanagers = {};

  bool operator==(const AlertingConfig&) const = default;
};

struct PrometheusConfig {
  GlobalConfig global = {};
  // Those of `scrape_config_files` are among them.
  std::vector<ScrapeConfig> scrape_configs = {};
  // The files that the patterns match, each once. The loader does not read them.
  std::vector<std::string> rule_files = {};
  AlertingConfig alerting = {};

  // The file as clients may see it: YAML without secrets.
  std::string shown_text = {};
  // Each names a line that has no effect, and says why.
  std::vector<std::string> warnings = {};

  bool operator==(const PrometheusConfig&) const = default;
};

// An error starts with the file and the line. `dns_server` goes into each DnsDiscoveryConfig.
StatusOr<PrometheusConfig> LoadPrometheusConfig(const std::string& path,
                                                std::string_view dns_server = {});
// Like LoadPrometheusConfig, if the file at `path` held `text`.
StatusOr<PrometheusConfig> ParsePrometheusConfig(const std::string& path, const std::string& text,
                                                 std::string_view dns_server = {});

}  // namespace silverback::server
