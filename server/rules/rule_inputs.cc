#include "silverback/server/rules/rule_inputs.h"

#include <algorithm>
#include <map>
#include <string_view>
#include <utility>

#include "silverback/query/promql/parser.h"
#include "silverback/server/rules/alert_series.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

void CollectSelectors(const query::promql::Expression& expression,
                      std::vector<storage::Selector>& selectors) {
  if (expression.kind == query::promql::Expression::Kind::kSelector)
    selectors.push_back(expression.selector);
  for (const query::promql::Expression& operand : expression.operands)
    CollectSelectors(operand, selectors);
}

// A rule in the graph of which reads which.
struct RuleNode {
  const RuleGroupConfig* group = nullptr;
  const RuleConfig* rule = nullptr;
  int64_t window_ms = 0;
  std::vector<RuleNode*> sources = {};
  bool is_visited = false;
  RecordedInput input = {};
};
using RuleNodesByName = std::multimap<std::string_view, RuleNode*>;

void AddSources(const storage::Selector& selector, const RuleNodesByName& recording_rules,
                RuleNode& node) {
  const auto name = std::ranges::find_if(selector, [](const storage::Matcher& matcher) {
    return matcher.name() == storage::kNameLabel && matcher.op() == storage::MatchOp::kEqual;
  });
  const auto [begin, end] = name == selector.end()
                                ? std::pair(recording_rules.begin(), recording_rules.end())
                                : recording_rules.equal_range(name->value());
  for (auto entry = begin; entry != end; ++entry) {
    if (entry->second != &node && ReadsOutputOf(selector, *entry->second->rule))
      node.sources.push_back(entry->second);
  }
}

// A cycle is followed once.
RecordedInput RecordedInputOf(RuleNode& node) {
  if (std::exchange(node.is_visited, true)) return node.input;
  for (RuleNode* const source : node.sources) {
    RecordedInput through = RecordedInputOf(*source);
    through.window_ms += source->window_ms;
    // Only an earlier rule of the same group is seen in the same evaluation.
    if (source->group != node.group) {
      through.delay_ms += source->group->interval_ms + source->group->query_offset_ms;
    } else if (source->rule > node.rule) {
      through.delay_ms += source->group->interval_ms;
    }
    node.input = {std::max(node.input.delay_ms, through.delay_ms),
                  std::max(node.input.window_ms, through.window_ms)};
  }
  return node.input;
}

}  // namespace

std::vector<storage::Selector> SelectorsOf(const RuleConfig& rule) {
  std::vector<storage::Selector> selectors;
  CollectSelectors(query::promql::Parse(rule.expression).value(), selectors);
  return selectors;
}

bool ReadsOutputOf(const storage::Selector& selector, const RuleConfig& rule) {
  const auto accepts = [&](std::string_view label, std::string_view value) {
    return std::ranges::all_of(selector, [&](const storage::Matcher& matcher) {
      return matcher.name() != label || matcher.Matches(value);
    });
  };
  // A selector that accepts the empty name does not ask by name.
  if (accepts(storage::kNameLabel, "")) return false;
  if (rule.kind == RuleConfig::Kind::kAlerting) {
    return accepts(kAlertNameLabel, rule.name) && (accepts(storage::kNameLabel, kAlertsMetric) ||
                                                   accepts(storage::kNameLabel, kForStateMetric));
  }
  return accepts(storage::kNameLabel, rule.name) &&
         std::ranges::all_of(rule.labels,
                             [&](const auto& label) { return accepts(label.first, label.second); });
}

int64_t LongestWindowMs(const query::promql::Expression& expression) {
  int64_t longest = 0;
  for (const query::promql::Expression& operand : expression.operands)
    longest = std::max(longest, LongestWindowMs(operand));
  return longest + expression.timing.range_ms;
}

std::vector<std::vector<RecordedInput>> FindRecordedInputs(
    std::span<const RuleGroupConfig> groups) {
  std::vector<RuleNode> nodes;
  for (const RuleGroupConfig& group : groups) {
    for (const RuleConfig& rule : group.rules) nodes.push_back({&group, &rule});
  }
  RuleNodesByName recording_rules;
  for (RuleNode& node : nodes) {
    if (node.rule->kind != RuleConfig::Kind::kRecording) continue;
    node.window_ms = LongestWindowMs(query::promql::Parse(node.rule->expression).value());
    recording_rules.emplace(node.rule->name, &node);
  }
  for (RuleNode& node : nodes) {
    for (const storage::Selector& selector : SelectorsOf(*node.rule))
      AddSources(selector, recording_rules, node);
  }
  std::vector<std::vector<RecordedInput>> inputs(groups.size());
  for (RuleNode& node : nodes) inputs[node.group - groups.data()].push_back(RecordedInputOf(node));
  return inputs;
}

}  // namespace silverback::server
