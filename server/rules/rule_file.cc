#include "silverback/server/rules/rule_file.h"

#include <algorithm>
#include <set>
#include <utility>

#include "silverback/query/promql/parser.h"
#include "silverback/server/config/yaml_reader.h"
#include "silverback/server/rules/subquery_step.h"
#include "silverback/server/rules/template/template.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

// `key` is "labels" or "annotations".
void ReadTextByName(YamlMap& map, std::string_view key, TextByName& texts) {
  map.Read(key, texts);
  for (const auto& [name, value] : map.Take(key).entries()) {
    if (name.text().empty() || !storage::IsUtf8(name.text()) || !storage::IsUtf8(value.text()))
      map.Check(name.Invalid("{} need a name, and must be UTF-8", key));
    if (key == "labels" && name.text() == storage::kNameLabel)
      map.Check(name.Invalid("a rule may not set the label {}", storage::kNameLabel));
  }
}

Status CheckTemplates(const YamlNode& texts, const RuleConfig& rule) {
  for (const auto& [name, value] : texts.entries()) {
    const Status parsed = Template::Parse("__alert_" + rule.name, value.text()).status();
    SB_RETURN_IF_ERROR(value.Locate(WithContext(parsed, name.text())));
  }
  return OkStatus();
}

Status CheckRecordingRule(const YamlNode& node, const RuleConfig& rule) {
  if (rule.name.find_first_of("{}") != std::string::npos)
    return node["record"].Invalid("the name {} has braces; do they belong in expr?", rule.name);
  const char* const misplaced = !rule.annotations.empty()      ? "annotations"
                                : rule.for_ms != 0             ? "for"
                                : rule.keep_firing_for_ms != 0 ? "keep_firing_for"
                                                               : nullptr;
  if (misplaced == nullptr) return OkStatus();
  return node[misplaced].Invalid("the recording rule {} cannot have '{}'", rule.name, misplaced);
}

StatusOr<RuleConfig> ParseRuleConfig(const YamlNode& node, const YamlNode& group_labels) {
  RuleConfig rule;
  std::string alert;
  YamlMap map(node, "a rule");
  map.Read("record", rule.name);
  map.Read("alert", alert);
  if (rule.name.empty() == alert.empty())
    map.Fail("alert", "a rule needs either 'record' or 'alert', and not both");
  map.Require("expr");
  map.Read("expr", rule.expression);
  map.ReadDuration("for", rule.for_ms);
  map.ReadDuration("keep_firing_for", rule.keep_firing_for_ms);
  ReadTextByName(map, "labels", rule.labels);
  ReadTextByName(map, "annotations", rule.annotations);
  SB_RETURN_IF_ERROR(map.Finish());

  if (alert.empty()) {
    SB_RETURN_IF_ERROR(CheckRecordingRule(node, rule));
  } else {
    rule.kind = RuleConfig::Kind::kAlerting;
    rule.name = std::move(alert);
    for (const YamlNode& texts : {group_labels, node["labels"], node["annotations"]})
      SB_RETURN_IF_ERROR(CheckTemplates(texts, rule));
  }
  if (!storage::IsUtf8(rule.name)) return node.Invalid("the name of a rule must be UTF-8");
  const Status parsed = query::promql::Parse(rule.expression).status();
  SB_RETURN_IF_ERROR(node["expr"].Locate(WithContext(parsed, "the expression of " + rule.name)));
  return rule;
}

StatusOr<RuleGroupConfig> ParseGroupConfig(const YamlNode& node, const std::string& path,
                                           const RuleGroupDefaults& defaults) {
  RuleGroupConfig group{
      .file = path, .interval_ms = 0, .query_offset_ms = defaults.query_offset_ms};
  int64_t limit = 0;
  TextByName labels;
  YamlMap map(node, "a group");
  map.Read("name", group.name);
  if (group.name.empty() || !storage::IsUtf8(group.name))
    map.Fail("name", "a group needs a name, in UTF-8");
  map.ReadDuration("interval", group.interval_ms);
  map.ReadDuration("query_offset", group.query_offset_ms);
  map.Read("limit", limit);
  ReadTextByName(map, "labels", labels);
  map.ReadEach("rules", group.rules,
               [&](const YamlNode& rule) { return ParseRuleConfig(rule, node["labels"]); });
  SB_RETURN_IF_ERROR(map.Finish());

  if (group.interval_ms == 0) group.interval_ms = defaults.interval_ms;
  group.limit = static_cast<uint64_t>(std::max<int64_t>(limit, 0));
  for (RuleConfig& rule : group.rules) {
    rule.labels.insert(labels.begin(), labels.end());
    SB_ASSIGN_OR_RETURN(rule.expression, WithSubqueryStep(rule.expression, defaults.interval_ms));
  }
  return group;
}

StatusOr<std::vector<RuleGroupConfig>> ParseGroupConfigs(const YamlNode& root,
                                                         const std::string& path,
                                                         const RuleGroupDefaults& defaults) {
  std::vector<RuleGroupConfig> groups;
  std::set<std::string> names;
  YamlMap map(root, "a rule file");
  map.ReadEach("groups", groups, [&](const YamlNode& node) -> StatusOr<RuleGroupConfig> {
    SB_ASSIGN_OR_RETURN(RuleGroupConfig group, ParseGroupConfig(node, path, defaults));
    if (names.insert(group.name).second) return group;
    return node["name"].Invalid("the file has another group named {}", group.name);
  });
  SB_RETURN_IF_ERROR(map.Finish());
  return groups;
}

}  // namespace

std::string ScheduledNameOf(const RuleGroupConfig& group) {
  return fmt::format("{};{}", group.file.substr(group.file.rfind('/') + 1), group.name);
}

StatusOr<std::vector<RuleGroupConfig>> LoadRuleFile(const std::string& path,
                                                    const RuleGroupDefaults& defaults) {
  SB_ASSIGN_OR_RETURN(const YamlNode root, YamlNode::ReadFile(path));
  return ParseGroupConfigs(root, path, defaults);
}

StatusOr<std::vector<RuleGroupConfig>> ParseRuleFile(std::string_view text, const std::string& path,
                                                     const RuleGroupDefaults& defaults) {
  SB_ASSIGN_OR_RETURN(const YamlNode root, YamlNode::Parse(path, std::string(text)));
  return ParseGroupConfigs(root, path, defaults);
}

}  // namespace silverback::server
