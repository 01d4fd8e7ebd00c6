#include "silverback/server/config/prometheus_config.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <fmt/format.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <set>

#include "silverback/base/duration.h"
#include "silverback/server/config/config_files.h"
#include "silverback/server/config/endpoint_keys.h"
#include "silverback/server/config/yaml_reader.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

// In the order of ScrapeProtocol.
constexpr std::array<std::string_view, 5> kScrapeProtocolKeys = {
    "PrometheusProto", "OpenMetricsText1.0.0", "OpenMetricsText0.0.1", "PrometheusText1.0.0",
    "PrometheusText0.0.4"};

bool IsSecretKey(std::string_view key) {
  constexpr std::array<std::string_view, 8> kKeys = {
      "password", "credentials", "bearer_token",         "client_secret",
      "key",      "secrets",     "proxy_connect_header", "headers"};
  return std::ranges::count(kKeys, key) > 0;
}

// Parses a size such as 10MB or 1MiB512KiB. To Prometheus, both KB and KiB are 1,024 bytes.
std::optional<uint64_t> ParseBase2Bytes(const std::string& text) {
  static const RE2 kTerm(R"((\d+\.?\d*|\.\d+)(?:([KMGTPE])i?)?B)");
  if (text == "0") return 0;
  re2::StringPiece rest(text);
  double bytes = 0;
  double count = 0;
  for (std::string unit; RE2::Consume(&rest, kTerm, &count, &unit);) {
    const size_t power = unit.empty() ? 0 : std::string_view("KMGTPE").find(unit) + 1;
    bytes += std::ldexp(count, static_cast<int>(10 * power));
  }
  if (text.empty() || !rest.empty() || bytes >= 0x1p63) return std::nullopt;
  return static_cast<uint64_t>(bytes);
}

// A limit of 0 leaves the inherited one.
void ReadScrapeLimits(YamlMap& map, ScrapeLimits& limits) {
  std::string size = "0";
  map.Read("body_size_limit", size);
  const std::optional<uint64_t> bytes = ParseBase2Bytes(size);
  if (!bytes) {
    map.Fail("body_size_limit", "'body_size_limit' must be a size such as 10MB, not '{}'", size);
  } else if (*bytes > 0) {
    limits.body_size_limit = *bytes;
  }
  const auto read = [&](std::string_view key, uint64_t& limit) {
    uint64_t given = 0;
    map.Read(key, given);
    if (given > 0) limit = given;
  };
  read("sample_limit", limits.sample_limit);
  read("target_limit", limits.target_limit);
  read("label_limit", limits.label_limit);
  read("label_name_length_limit", limits.label_name_length_limit);
  read("label_value_length_limit", limits.label_value_length_limit);
  read("keep_dropped_targets", limits.keep_dropped_targets);
}

void ReadScrapeProtocols(YamlMap& map, std::vector<ScrapeProtocol>& protocols) {
  constexpr std::string_view kKey = "scrape_protocols";
  if (map.Take(kKey).is_null()) return;
  protocols.clear();
  for (const YamlNode& item : map.TakeList(kKey)) {
    const auto* const named = std::ranges::find(kScrapeProtocolKeys, item.text());
    if (named == kScrapeProtocolKeys.end()) {
      return map.Check(item.Invalid("unknown scrape protocol '{}'; there are {}", item.text(),
                                    fmt::join(kScrapeProtocolKeys, ", ")));
    }
    const auto protocol = static_cast<ScrapeProtocol>(named - kScrapeProtocolKeys.begin());
    if (std::ranges::count(protocols, protocol) > 0)
      map.Check(item.Invalid("'{}' is given twice", item.text()));
    protocols.push_back(protocol);
  }
  if (protocols.empty()) map.Fail(kKey, "'{}' must not be empty", kKey);
}

void ReadNameSchemes(YamlMap& map, ScrapeConfig& job) {
  constexpr std::array<std::string_view, 2> kValidations = {"utf8", "legacy"};
  constexpr std::array<std::string_view, 4> kEscapings = {"allow-utf-8", "underscores", "dots",
                                                          "values"};
  if (const auto at = ReadChoice(map, "metric_name_validation_scheme", kValidations)) {
    job.metric_name_validation_scheme = static_cast<NameValidation>(*at);
    job.metric_name_escaping_scheme = kEscapings[*at];
  }
  if (const auto at = ReadChoice(map, "metric_name_escaping_scheme", kEscapings)) {
    job.metric_name_escaping_scheme = kEscapings[*at];
    if (*at == 0 && job.metric_name_validation_scheme == NameValidation::kLegacy) {
      map.Fail("metric_name_escaping_scheme",
               "allow-utf-8 needs the 'metric_name_validation_scheme' utf8");
    }
  }
}

// Reads the keys that `global` and a job both have, over the values that `job` inherits.
void ReadInheritedKeys(YamlMap& map, const std::string& file, ScrapeConfig& job) {
  ReadInterval(map, "scrape_interval", job.scrape_interval_ms);
  job.scrape_timeout_ms = std::min(job.scrape_timeout_ms, job.scrape_interval_ms);
  ReadInterval(map, "scrape_timeout", job.scrape_timeout_ms);
  if (job.scrape_timeout_ms > job.scrape_interval_ms) {
    map.Fail("scrape_timeout", "the 'scrape_timeout' of {} is longer than the interval of {}",
             FormatDuration(job.scrape_timeout_ms), FormatDuration(job.scrape_interval_ms));
  }
  ReadScrapeProtocols(map, job.scrape_protocols);
  ReadScrapeLimits(map, job.limits);
  ReadNameSchemes(map, job);
  map.Read("scrape_native_histograms", job.scrape_native_histograms);
  map.Read("always_scrape_classic_histograms", job.always_scrape_classic_histograms);
  map.Read("convert_classic_histograms_to_nhcb", job.convert_classic_histograms_to_nhcb);
  map.Read("extra_scrape_metrics", job.extra_scrape_metrics);
  std::string log;
  map.Read("scrape_failure_log_file", log);
  if (!log.empty()) job.scrape_failure_log_file = ResolvePath(file, log);
}

void ReadRelabelSteps(YamlMap& map, std::string_view key, NameValidation names,
                      std::vector<RelabelConfig>& steps) {
  map.ReadEach(key, steps, [&](const YamlNode& item) {
    return ParseRelabelConfig(item, names == NameValidation::kLegacy);
  });
}

class PrometheusConfigLoader {
 public:
  PrometheusConfigLoader(std::string path, std::string_view dns_server)
      : path_(std::move(path)), dns_server_(dns_server) {
    // They stay empty until a file sets them, as their default depends on the job.
    defaults_.scrape_protocols.clear();
  }

  StatusOr<PrometheusConfig> Load(const YamlNode& document) && {
    YamlMap map(document, "the file");
    map.Check(ReadGlobal(map.Take("global")));
    ReadJobs(map, path_);
    config_.shown_text = FormatYaml(document, IsSecretKey);
    for (const std::string& file : ReadPatterns(map, "scrape_config_files"))
      map.Check(ReadJobFile(file));
    config_.rule_files = ReadPatterns(map, "rule_files");
    map.Check(ReadAlerting(map.Take("alerting")));
    NameOtherSections(map, document);
    SB_RETURN_IF_ERROR(map.Finish());
    return std::move(config_);
  }

 private:
  void Warn(const YamlNode& node, std::string_view text) {
    config_.warnings.push_back(fmt::format("{}: {}", node.location(), text));
  }

  // A key that only tunes Prometheus's own process gets a warning. One that would change what is
  // stored or sent is an error.
  void NameOtherSections(YamlMap& map, const YamlNode& document) {
    for (const auto& [key, value] : document.entries()) {
      const std::string& name = key.text();
      const bool is_harmless = name == "runtime" || name == "tracing" || name == "storage";
      if (!is_harmless && name != "remote_write" && name != "remote_read" && name != "otlp")
        continue;
      map.Take(name);
      if (!value.is_scalar() && value.items().empty() && value.entries().empty()) continue;
      if (is_harmless) {
        Warn(key, fmt::format("'{}' is not implemented, and has no effect{}", name,
                              name == "storage" ? "; Silverback's own settings rule storage" : ""));
      } else if (name == "otlp") {
        map.Fail(name, "'otlp' is not implemented; Silverback takes OTLP without it");
      } else {
        map.Fail(name,
                 "'{}' is not implemented: Silverback stores and queries what it scrapes itself, "
                 "so remove the key if it points at Silverback. To feed another store as well, {}",
                 name, kAgentAdvice);
      }
    }
  }

  Status ReadGlobal(const YamlNode& node) {
    GlobalConfig& global = config_.global;
    YamlMap map(node, "'global'");
    ReadInheritedKeys(map, path_, defaults_);
    global.metric_name_validation_scheme = defaults_.metric_name_validation_scheme;
    ReadInterval(map, "evaluation_interval", global.evaluation_interval_ms);
    map.ReadDuration("rule_query_offset", global.rule_query_offset_ms);
    std::map<std::string, std::string> labels;
    map.Read("external_labels", labels);
    for (const auto& [name, value] : node["external_labels"].entries()) {
      const std::string& text = labels[name.text()] = ExpandVariables(value);
      const bool is_valid = global.metric_name_validation_scheme == NameValidation::kLegacy
                                ? IsLegacyLabelName(name.text())
                                : !name.text().empty() && storage::IsUtf8(name.text());
      if (!is_valid) map.Check(name.Invalid("'{}' is not a valid label name", name.text()));
      if (!storage::IsUtf8(text)) map.Check(name.Invalid("the label's value is not UTF-8"));
    }
    global.external_labels = LabelSet(labels);
    if (const YamlNode log = map.Take("query_log_file"); !log.text().empty())
      Warn(log, "'query_log_file' is not implemented, and has no effect");
    return map.Finish();
  }

  // Replaces $NAME and ${NAME} with variables of the environment, and $$ with $.
  std::string ExpandVariables(const YamlNode& node) {
    static const RE2 kUpToVariable(R"((?s)(.*?)\$(?:\{([^}]*)\}|([$\d]|\w+)))");
    re2::StringPiece rest(node.text());
    std::string out;
    for (std::string before, braced, name;
         RE2::Consume(&rest, kUpToVariable, &before, &braced, &name);) {
      out += before;
      name += braced;
      if (const char* const value = name == "$" ? "$" : std::getenv(name.c_str())) {
        out += value;
      } else {
        Warn(node, fmt::format("the variable '{}' is not set, so it counts as empty", name));
      }
    }
    return out.append(rest.begin(), rest.end());
  }

  // Returns the files that a list of patterns matches, each once.
  std::vector<std::string> ReadPatterns(YamlMap& map, std::string_view key) {
    static const RE2 kPattern(R"([^*]*(\*[^/]*)?)");
    std::vector<std::string> files;
    std::set<std::string> seen;
    for (const YamlNode& item : map.TakeList(key)) {
      if (item.is_null()) continue;
      if (item.text().empty() || !RE2::FullMatch(item.text(), kPattern)) {
        map.Check(
            item.Invalid("an item of '{}' must be a path, with no * in a folder's name", key));
        continue;
      }
      const std::string pattern = ResolvePath(path_, item.text());
      const StatusOr<std::vector<std::string>> matches = item.Locate(ExpandFilePattern(pattern));
      map.Check(matches.status());
      if (!matches.ok()) continue;
      if (matches->empty()) Warn(item, fmt::format("no file matches {}", pattern));
      for (const std::string& file : *matches) {
        if (seen.insert(file).second) files.push_back(file);
      }
    }
    return files;
  }

  Status ReadJobFile(const std::string& file) {
    SB_ASSIGN_OR_RETURN(const YamlNode document, YamlNode::ReadFile(file));
    YamlMap map(document, "a file of scrape jobs");
    ReadJobs(map, file);
    // As a comment, it leaves the shown text a file that means the same.
    const std::string shown = fmt::format("\n{}:\n{}", file, FormatYaml(document, IsSecretKey));
    config_.shown_text += absl::StrReplaceAll(shown, {{"\n", "\n# "}}) + '\n';
    return map.Finish();
  }

  void ReadJobs(YamlMap& map, const std::string& file) {
    map.ReadEach("scrape_configs", config_.scrape_configs,
                 [&](const YamlNode& item) { return ParseJob(item, file); });
  }

  StatusOr<ScrapeConfig> ParseJob(const YamlNode& node, const std::string& file) {
    ScrapeConfig job = defaults_;
    YamlMap map(node, "a scrape job");
    map.Require("job_name");
    map.Read("job_name", job.job_name);
    if (job.job_name.empty() || !storage::IsUtf8(job.job_name))
      map.Fail("job_name", "'job_name' must be UTF-8, and not empty");
    if (const auto [first, is_new] = job_locations_.emplace(job.job_name, node.location()); !is_new)
      map.Fail("job_name", "the job '{}' is also at {}", job.job_name, first->second);

    ReadInheritedKeys(map, file, job);
    if (job.scrape_protocols.empty()) {
      job.scrape_protocols = ScrapeConfig().scrape_protocols;
      if (job.scrape_native_histograms)
        job.scrape_protocols.insert(job.scrape_protocols.begin(), ScrapeProtocol::kPrometheusProto);
    }
    if (const auto at = ReadChoice(map, "fallback_scrape_protocol", kScrapeProtocolKeys))
      job.fallback_scrape_protocol = static_cast<ScrapeProtocol>(*at);
    map.Read("metrics_path", job.metrics_path);
    ReadScheme(map, job.scheme);
    ReadValueLists(map, "params", job.params);
    map.Read("honor_labels", job.honor_labels);
    map.Read("honor_timestamps", job.honor_timestamps);
    map.Read("track_timestamps_staleness", job.track_timestamps_staleness);
    map.Read("enable_compression", job.enable_compression);
    map.Read("native_histogram_bucket_limit", job.native_histogram_bucket_limit);
    map.Read("native_histogram_min_bucket_factor", job.native_histogram_min_bucket_factor);
    if (!std::isfinite(job.native_histogram_min_bucket_factor))
      map.Fail("native_histogram_min_bucket_factor", "the factor must be finite");
    job.http = ReadHttpClientKeys(map, file);
    job.discovery = ReadDiscoveryKeys(map, node, file, dns_server_);
    const NameValidation names = job.metric_name_validation_scheme;
    ReadRelabelSteps(map, "relabel_configs", names, job.relabel_configs);
    ReadRelabelSteps(map, "metric_relabel_configs", names, job.metric_relabel_configs);
    SB_RETURN_IF_ERROR(map.Finish());
    return job;
  }

  Status ReadAlerting(const YamlNode& node) {
    YamlMap map(node, "'alerting'");
    ReadRelabelSteps(map, "alert_relabel_configs", config_.global.metric_name_validation_scheme,
                     config_.alerting.alert_relabel_configs);
    map.ReadEach("alertmanagers", config_.alerting.alertmanagers,
                 [&](const YamlNode& item) { return ParseAlertmanagers(item); });
    return map.Finish();
  }

  StatusOr<AlertmanagerConfig> ParseAlertmanagers(const YamlNode& node) const {
    if (node.is_null()) return node.Invalid("an item of 'alertmanagers' is empty");
    AlertmanagerConfig config;
    YamlMap map(node, "an item of 'alertmanagers'");
    ReadScheme(map, config.scheme);
    map.Read("path_prefix", config.path_prefix);
    ReadInterval(map, "timeout", config.timeout_ms);
    ReadChoice(map, "api_version", std::array<std::string_view, 1>{"v2"});
    if (node["sigv4"].is_present() && !map.Take("sigv4").is_null())
      map.Fail("sigv4", "'sigv4' is not implemented; send through a proxy that signs requests");
    config.http = ReadHttpClientKeys(map, path_);
    config.discovery = ReadDiscoveryKeys(map, node, path_, dns_server_);
    const NameValidation names = config_.global.metric_name_validation_scheme;
    ReadRelabelSteps(map, "relabel_configs", names, config.relabel_configs);
    ReadRelabelSteps(map, "alert_relabel_configs", names, config.alert_relabel_configs);
    SB_RETURN_IF_ERROR(map.Finish());
    return config;
  }

  const std::string path_;
  const std::string_view dns_server_;
  PrometheusConfig config_;
  // What a job inherits from `global`.
  ScrapeConfig defaults_;
  std::map<std::string, std::string> job_locations_;
};

}  // namespace

StatusOr<PrometheusConfig> LoadPrometheusConfig(const std::string& path,
                                                std::string_view dns_server) {
  SB_ASSIGN_OR_RETURN(const std::string text, ReadConfigFile(path, kMaxYamlBytes));
  return ParsePrometheusConfig(path, text, dns_server);
}

StatusOr<PrometheusConfig> ParsePrometheusConfig(const std::string& path, const std::string& text,
                                                 std::string_view dns_server) {
  SB_ASSIGN_OR_RETURN(const YamlNode document, YamlNode::Parse(path, text));
  return PrometheusConfigLoader(path, dns_server).Load(document);
}

}  // namespace silverback::server
