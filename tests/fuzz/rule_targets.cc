#include <fstream>

#include "silverback/query/series_notation.h"
#include "silverback/server/rules/rule_file.h"
#include "silverback/server/rules/template/template.h"
#include "silverback/server/rules/template/template_limits.h"
#include "tests/fuzz/targets.h"

namespace silverback::fuzz {
namespace {

void RunTemplates(ByteView input) {
  const StatusOr<server::Template> parsed = server::Template::Parse("t", AsText(input));
  if (!parsed.ok()) return;
  query::promql::Series sample{query::ParseSeriesKey(R"(up{job="node"})").value(), {}};
  sample.samples.Add(0, 1234.5);
  const auto answer = [&](std::string_view text) { return std::vector(text.size() % 3, sample); };
  const StatusOr<std::string> text =
      parsed->Expand({sample, {{"site", "eu"}}, "http://a/b", 0, answer});
  Require(!text.ok() || text->size() <= server::templates::kMaxTextBytes);
}

void RunRuleFiles(ByteView input) {
  if (const auto values = query::ParseSeriesValues(AsText(input), 100); values.ok())
    Require(values->size() <= 100);
  const auto groups = server::ParseRuleFile(AsText(input), "rules.yml");
  if (!groups.ok()) return;
  for (const server::RuleGroupConfig& group : *groups) Require(group.interval_ms > 0);
}

}  // namespace

Target Templates() {
  Target target{RunTemplates, {}};
  std::ifstream cases(SILVERBACK_SOURCE_DIR "/tests/server/template_cases.txt");
  for (std::string line; std::getline(cases, line);) {
    if (line.starts_with("{{")) target.seeds.push_back(line);
  }
  return target;
}

Target RuleFiles() {
  return {
      RunRuleFiles,
      {"groups: [{name: a, interval: 1m, limit: 1, labels: {a: b}, rules: [{record: a, expr: "
       "up}]}]",
       "groups:\n- name: a\n  rules:\n  - {alert: a, expr: up, for: 1m, annotations: {a: '{{.}}'}}",
       "1 _x2 1+2x3 stale {{schema:1 sum:2 buckets:[1 2] offset:-1}}-{{n_buckets:[1] "
       "z_bucket_w:1}}x2",
       "{{schema:-53 custom_values:[1 2] buckets:[1] counter_reset_hint:gauge}}+{{schema:-53}}x1"}};
}

}  // namespace silverback::fuzz
