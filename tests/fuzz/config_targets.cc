// The Prometheus configuration, and what discovery reads.
#include "silverback/server/config/prometheus_config.h"
#include "silverback/server/discovery/dns_answer.h"
#include "silverback/server/discovery/target_groups.h"
#include "tests/fuzz/targets.h"

namespace silverback::fuzz {
namespace {

void RunPrometheusConfig(ByteView input) {
  const std::string text(AsText(input));
  // These keys make the loader look at the machine's files.
  const StatusOr<server::YamlNode> document = server::YamlNode::Parse("f", text);
  if (!document.ok() || (*document)["rule_files"].is_present() ||
      (*document)["scrape_config_files"].is_present()) {
    return;
  }
  const StatusOr<server::PrometheusConfig> config = server::ParsePrometheusConfig("f", text);
  if (!config.ok()) return Require(MessageOf(config.status()).starts_with("f:"));
  for (const server::ScrapeConfig& job : config->scrape_configs) {
    Require(job.scrape_timeout_ms > 0 && job.scrape_timeout_ms <= job.scrape_interval_ms);
    // One step at a time, as steps that feed each other can grow a value without bound.
    for (const server::RelabelConfig& step : job.relabel_configs) {
      server::LabelSet labels{{"a", "Ünï\n"}, {"b", job.job_name}};
      if (server::Relabel({&step, 1}, labels))
        Require(server::LabelSet::FromKey(labels.ToKey()) == labels);
    }
  }
}

// The first byte chooses the parser.
void RunDiscovery(ByteView input) {
  const ByteView rest = input.subspan(1);
  const std::string text(AsText(rest));
  const server::DnsDiscoveryConfig dns{.type = static_cast<server::DnsRecordType>(input[0] % 5)};
  const auto groups = input[0] == 'J'   ? server::ParseJsonTargetGroups("f", text)
                      : input[0] == 'Y' ? server::ParseYamlTargetGroups("f", text)
                                        : server::ParseDnsAnswer(dns, "f", rest);
  Require(groups.ok() || MessageOf(groups.status()).starts_with("f:"));
}

}  // namespace

Target PrometheusConfigs() {
  return {RunPrometheusConfig,
          {"global: {scrape_interval: 5s, body_size_limit: 1MB, external_labels: {a: '${B}'}}",
           R"(scrape_configs:
- &job
  job_name: a
  params: {a: [b]}
  basic_auth: {username: a, password_file: b}
  tls_config: {min_version: TLS12}
  http_headers: {A: {values: [b]}}
  static_configs: [{targets: ['a:1'], labels: {a: b}}]
  dns_sd_configs: [{names: [a], type: A, port: 1}]
- <<: *job
  job_name: b
  relabel_configs:
  - {source_labels: [a, b], regex: '(?P<n>.)(.*)', target_label: $n, replacement: '${2}'}
  - {action: hashmod, source_labels: [a], modulus: 3, target_label: c}
  - {action: uppercase, source_labels: [b], target_label: c}
  - {action: labelmap}
)",
           "alerting: {alertmanagers: [{http_sd_configs: [url: 'http://a'], timeout: 1s}]}"}};
}

Target DiscoveryAnswers() {
  using std::string_literals::operator""s;
  const auto answer = [](char kind, char type, const std::string& data) {
    const std::string type_and_class = "\0"s + type + "\0\1"s;
    return kind + "\0\1\x81\x80\0\1\0\1\0\0\0\0\1x\0"s + type_and_class + "\xc0\x0c" +
           type_and_class + "\0\0\0\1\0"s + static_cast<char>(data.size()) + data;
  };
  return {
      RunDiscovery,
      {R"(J[{"targets":["a:1"],"labels":{"a":"b"}}])", "Y- {targets: [a], labels: {a: b}}",
       answer(0, 33, "\0\1\0\1\0\1\1y\0"s), answer(1, 1, "\x7f\0\0\1"s),
       answer(2, 28, std::string(16, '\1')), answer(3, 15, "\0\1\1y\0"s), answer(4, 2, "\1y\0"s)}};
}

}  // namespace silverback::fuzz
