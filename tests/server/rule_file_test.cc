#include "silverback/server/rules/rule_file.h"

#include "tests/support/checks.h"

namespace silverback::test {
namespace {

TEST(RuleFile, FillsInDefaultsAndTheLabelsOfTheGroup) {
  const auto groups = Must(server::ParseRuleFile(R"(
groups:
- name: a
  labels: {team: db, tier: "1"}
  limit: 5
  rules:
  - {alert: Down, expr: up == 0, for: 5m, keep_firing_for: 1m, labels: {tier: 2}, annotations: {a: b}}
- {name: b, interval: 10s, query_offset: 0s, rules: [{record: one, expr: 1}]}
)",
                                                 "rules.yml", {30'000, 2'000}));
  const server::RuleConfig alert{
      server::RuleConfig::Kind::kAlerting, "Down",      "up == 0", 300'000, 60'000,
      {{"team", "db"}, {"tier", "2"}},     {{"a", "b"}}};
  const std::vector<server::RuleGroupConfig> expected = {
      {"rules.yml", "a", 30'000, 2'000, 5, {alert}},
      {"rules.yml", "b", 10'000, 0, 0, {{.name = "one", .expression = "1"}}}};
  EXPECT_TRUE(groups == expected);
  EXPECT_TRUE(Must(server::ParseRuleFile("", "empty.yml")).empty());
}

TEST(RuleFile, GivesASubqueryWithoutAStepTheEvaluationInterval) {
  const auto groups = Must(server::ParseRuleFile(R"(
groups:
- {name: a, interval: 10s, rules: [{record: b, expr: 'max_over_time(x[5m:]) + min_over_time(x[5m:2m])'}]}
)",
                                                 "rules.yml", {30'000}));
  EXPECT_EQ(groups[0].rules[0].expression, "max_over_time(x[5m:30s]) + min_over_time(x[5m:2m])");
}

TEST(RuleFile, GivesTheLineOfEachMistake) {
  const std::pair<const char*, const char*> cases[] = {
      {"- name: a", "r.yml:4: the file has another group named a"},
      {"- rules: []", "r.yml:4: a group needs a name"},
      {"  - expr: up", "r.yml:4: a rule needs either 'record' or 'alert'"},
      {"  - {record: a, alert: b, expr: up}", "r.yml:4: a rule needs either"},
      {"  - record: a", "r.yml:4: "},
      {"  - record: a\n    expr: up +", "r.yml:5: the expression of a: parse error: 1:5"},
      {"  - {record: 'a{b}', expr: up}", "r.yml:4: the name a{b} has braces"},
      {"  - record: a\n    expr: up\n    for: 1m",
       "r.yml:6: the recording rule a cannot have 'for'"},
      {"  - {record: a, expr: up, annotations: {a: b}}", "cannot have 'annotations'"},
      {"  - {record: a, expr: up, labels: {__name__: b}}", "r.yml:4: a rule may not set the label"},
      {"  - {alert: a, expr: up, for: soon}", "r.yml:4: "},
      {"  - {alert: a, expr: up, lables: {}}", "lables"},
      {"  - alert: a\n    expr: up\n    annotations:\n      text: '{{ $x }}'",
       "r.yml:7: text: template: __alert_a:1: undefined variable"},
  };
  for (const auto& [rest, words] : cases) {
    EXPECT_TRUE(
        Fails(server::ParseRuleFile(std::string("groups:\n- name: a\n  rules:\n") + rest, "r.yml"),
              StatusCode::kInvalidArgument, words));
  }
}

}  // namespace
}  // namespace silverback::test
