#include "silverback/server/config/prometheus_config.h"

#include <cstdlib>
#include <fstream>

#include "silverback/server/config/yaml_reader.h"
#include "tests/support/checks.h"
#include "tests/support/temp_folder.h"

namespace silverback::server {
namespace {

using test::Fails;
using test::Must;
using testing::ElementsAre;
using testing::HasSubstr;

TEST(YamlReader, MergesMapsAndLetsTheNearestKeyWin) {
  const YamlNode node = Must(YamlNode::Parse("f", R"(
a: &a {x: 1, y: 1}
b: &b {y: 2, z: 2}
c: {x: 3, <<: [*a, *b], "<<": 4}
)"))["c"];
  std::map<std::string, std::string> values;
  for (const auto& [key, value] : node.entries()) values[key.text()] = value.text();
  EXPECT_EQ(values, (decltype(values){{"x", "3"}, {"y", "1"}, {"z", "2"}, {"<<", "4"}}));
  EXPECT_EQ(node["z"].location(), "f:3");
}

TEST(YamlReader, RefusesWhatWouldExhaustIt) {
  std::string doubling = "a0: &a0 [x, x]\n";
  for (int i = 1; i < 60; ++i) doubling += fmt::format("a{0}: &a{0} [*a{1}, *a{1}]\n", i, i - 1);
  const std::pair<std::string, const char*> cases[] = {
      {doubling, "too large"},
      {"&a [*a]", "f:1: an alias is inside its own anchor"},
      {std::string(200, '[') + std::string(200, ']'), "levels deep"},
      {"a: 1\n<<: 2", "f:2: '<<' takes a map"},
  };
  for (const auto& [text, words] : cases)
    EXPECT_TRUE(Fails(YamlNode::Parse("f", text), StatusCode::kInvalidArgument, words));
}

TEST(PrometheusConfig, JobsInheritFromGlobalAndPathsStartAtTheFile) {
  ::setenv("SILVERBACK_TEST_REGION", "eu", 1);
  const PrometheusConfig config = Must(ParsePrometheusConfig("/etc/p/prometheus.yml", R"(
global:
  scrape_interval: 15s
  sample_limit: 1_000
  body_size_limit: 1.5MB
  external_labels: {a: "${SILVERBACK_TEST_REGION}-$SILVERBACK_TEST_REGION$$1", b: $SILVERBACK_UNSET}
scrape_configs:
  - job_name: plain
  - job_name: own
    scrape_interval: 2s
    sample_limit: 5
    scrape_native_histograms: yes
    metric_name_validation_scheme: legacy
    bearer_token_file: ../token
    file_sd_configs: [files: [sd/*.json, /a.yml]]
runtime: {gogc: 50}
)"));
  EXPECT_EQ(config.global.external_labels.ToString(), R"({a="eu-eu$1"})");
  EXPECT_THAT(config.warnings, ElementsAre(HasSubstr(":6: the variable 'SILVERBACK_UNSET'"),
                                           HasSubstr(":16: 'runtime' is not implemented")));
  const ScrapeConfig plain{.job_name = "plain",
                           .scrape_interval_ms = 15'000,
                           .limits = {.body_size_limit = 3 << 19, .sample_limit = 1000}};
  EXPECT_TRUE(config.scrape_configs.at(0) == plain);
  const ScrapeConfig& own = config.scrape_configs.at(1);
  EXPECT_EQ(own.scrape_timeout_ms, 2000);
  EXPECT_EQ(own.limits.sample_limit, 5);
  EXPECT_EQ(own.scrape_protocols.at(0), ScrapeProtocol::kPrometheusProto);
  EXPECT_EQ(own.metric_name_escaping_scheme, "underscores");
  EXPECT_EQ(own.http.authorization.value_or(Authorization()).credentials.file, "/etc/token");
  EXPECT_THAT(own.discovery.files.at(0).files, ElementsAre("/etc/p/sd/*.json", "/a.yml"));
}

TEST(PrometheusConfig, FindsTheFilesThatItNames) {
  const test::TempFolder folder;
  const std::string& root = folder.path();
  std::ofstream(root + "/b.rules") << "";
  std::ofstream(root + "/a.rules") << "";
  std::ofstream(root + "/jobs.yml") << "scrape_configs: [{job_name: a, bearer_token: hush}]";
  const std::string text =
      "rule_files: [b.rules, '*.rules', none]\nscrape_config_files: [j*.yml]\n";
  const PrometheusConfig config = Must(ParsePrometheusConfig(root + "/p.yml", text));
  EXPECT_THAT(config.rule_files, ElementsAre(root + "/b.rules", root + "/a.rules"));
  EXPECT_THAT(config.warnings, ElementsAre(HasSubstr("p.yml:1: no file matches")));
  EXPECT_EQ(config.scrape_configs.at(0).job_name, "a");
  // The nodes of a cluster compare this text, so it must cover the jobs of every file.
  EXPECT_THAT(config.shown_text, HasSubstr("bearer_token"));
  EXPECT_THAT(config.shown_text, testing::Not(HasSubstr("hush")));
  EXPECT_EQ(Must(ParsePrometheusConfig(root + "/p.yml", config.shown_text)).scrape_configs.size(),
            1);
  EXPECT_TRUE(Fails(ParsePrometheusConfig(root + "/p.yml", text + "scrape_configs: [job_name: a]"),
                    StatusCode::kInvalidArgument, "jobs.yml:1: the job 'a' is also at"));
}

TEST(PrometheusConfig, ShowsNoSecret) {
  const PrometheusConfig config = Must(ParsePrometheusConfig("f", R"(
scrape_configs:
  - {job_name: a, basic_auth: {username: me, password: hush}, tls_config: {cert: c, key: hush}}
  - {job_name: b, bearer_token: hush, http_headers: {X-Key: {secrets: [hush]}}}
  - {job_name: c, oauth2: {client_id: me, client_secret: hush, token_url: "http://me:hush@a"}}
  - job_name: d
    authorization: {credentials: hush}
    proxy_url: http://me:hush@proxy:1
    proxy_connect_header: {X-Key: [hush]}
)"));
  EXPECT_THAT(config.shown_text, testing::Not(HasSubstr("hush")));
  EXPECT_EQ(Must(ParsePrometheusConfig("f", config.shown_text)).scrape_configs.size(), 4);
}

TEST(PrometheusConfig, RefusesWithTheLine) {
  const std::pair<const char*, const char*> cases[] = {
      {"    scrape_intervall: 1s", "f:3: unknown key 'scrape_intervall'"},
      {"    scrape_interval: 15", "f:3: 'scrape_interval' must be a duration"},
      {"    scrape_timeout: 2m", "f:3: the 'scrape_timeout' of 2m is longer"},
      {"    tls_config:\n      ca_ref: a", "f:4: unknown key 'ca_ref'"},
      {"    static_configs:\n    - targets: [http://a]", "f:4: the target 'http://a' must be"},
      {"    relabel_configs:\n    - action: keep\n      regex: (", "f:5: invalid regular"},
      {"    kubernetes_sd_configs: [role: pod]", "f:3: 'kubernetes_sd_configs' is not implemented"},
      {"    ec2_sd_configs: [region: a]", "remote_write:\n    - url: "},
      {"remote_write: [url: a]", "f:3: 'remote_write' is not implemented"},
      {"alerting: {alertmanagers: [api_version: v1]}", "f:3: 'api_version' must be v2"},
  };
  for (const auto& [lines, words] : cases) {
    const std::string text = fmt::format("scrape_configs:\n  - job_name: a\n{}\n", lines);
    EXPECT_TRUE(Fails(ParsePrometheusConfig("f", text), StatusCode::kInvalidArgument, words));
  }
}

TEST(Relabel, EveryAction) {
  const std::pair<const char*, const char*> cases[] = {
      {"{source_labels: [a, b], target_label: c}", R"({a="foo", b="Ünï", c="foo;Ünï"})"},
      {"{source_labels: [a], regex: o+, target_label: a}", R"({a="foo", b="Ünï"})"},
      {"{target_label: b, replacement: }", R"({a="foo"})"},
      {"{source_labels: [a], regex: '(?<n>f)(.*)', target_label: $n, replacement: '$2x${2}$$${'}",
       R"({a="foo", b="Ünï", f="oo$${"})"},
      {"{action: keep, source_labels: [a], regex: fo}", "dropped"},
      {"{action: Drop, source_labels: [none], regex: }", "dropped"},
      {"{action: keepequal, source_labels: [a], target_label: b}", "dropped"},
      {"{action: dropequal, source_labels: [a], target_label: a}", "dropped"},
      {"{action: hashmod, source_labels: [a], target_label: b, modulus: 1000}",
       R"({a="foo", b="696"})"},
      {"{action: lowercase, source_labels: [b], target_label: b}", R"({a="foo", b="ünï"})"},
      {"{action: uppercase, source_labels: [b], target_label: b}", R"({a="foo", b="ÜNÏ"})"},
      {"{action: labelmap, regex: (a), replacement: $1.x}", R"({a="foo", "a.x"="foo", b="Ünï"})"},
      {"{action: labeldrop, regex: a}", R"({b="Ünï"})"},
      {"{action: labelkeep, regex: a}", R"({a="foo"})"},
  };
  for (const auto& [step, expected] : cases) {
    const RelabelConfig config = Must(ParseRelabelConfig(Must(YamlNode::Parse("f", step))));
    LabelSet labels{{"b", "Ünï"}, {"a", "foo"}};
    EXPECT_EQ(Relabel({&config, 1}, labels) ? labels.ToString() : "dropped", expected) << step;
    EXPECT_TRUE(LabelSet::FromKey(labels.ToKey()) == labels);
  }
}

}  // namespace
}  // namespace silverback::server
