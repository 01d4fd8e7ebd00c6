#include <algorithm>
#include <map>
#include <set>
#include <tuple>

#include "silverback/cli/console.h"
#include "silverback/cli/rules/commands.h"
#include "silverback/cli/rules/selectors.h"

namespace silverback::cli {
namespace {

void WarnOfRule(const server::RuleGroupConfig& group, const server::RuleConfig& rule,
                std::string_view warning) {
  fmt::print(stderr, "{}: warning: group {}, rule {}: {}\n", group.file, group.name, rule.name,
             warning);
}

// Returns the number of rules.
int64_t WarnOfTwins(const std::vector<server::RuleGroupConfig>& groups) {
  std::set<std::pair<std::string, server::TextByName>> seen;
  int64_t count = 0;
  for (const server::RuleGroupConfig& group : groups) {
    for (const server::RuleConfig& rule : group.rules) {
      ++count;
      if (!seen.emplace(rule.name, rule.labels).second)
        WarnOfRule(group, rule, "an earlier rule has the same name and labels");
    }
  }
  return count;
}

// A selector of what one of these rules will write need not match yet.
Status WarnOfEmptySelectors(const std::vector<server::RuleGroupConfig>& groups,
                            const client::Client& client, int64_t start_ms) {
  const auto is_written_here = [&](const storage::Selector& selector) {
    return std::ranges::any_of(groups, [&](const server::RuleGroupConfig& group) {
      return std::ranges::any_of(group.rules, [&](const server::RuleConfig& rule) {
        return server::ReadsOutputOf(selector, rule);
      });
    });
  };
  std::map<std::string, bool> has_series;
  for (const server::RuleGroupConfig& group : groups) {
    for (const server::RuleConfig& rule : group.rules) {
      std::set<std::string> named;
      for (const storage::Selector& selector : server::SelectorsOf(rule)) {
        const std::string text = SelectorText(selector);
        const auto [entry, is_new] = has_series.try_emplace(text, true);
        if (is_new && !is_written_here(selector)) {
          SB_ASSIGN_OR_RETURN(entry->second, HasStoredSeries(client, text, {start_ms, kMaxTime}));
        }
        if (!entry->second && named.insert(text).second)
          WarnOfRule(group, rule, text + " matches no series");
      }
    }
  }
  return OkStatus();
}

}  // namespace

int CheckRules(const CheckRulesArguments& arguments) {
  int exit_code = kExitOk;
  std::vector<server::RuleGroupConfig> all;
  for (const std::string& file : arguments.files) {
    const StatusOr<std::vector<server::RuleGroupConfig>> groups = server::LoadRuleFile(file);
    if (!groups.ok()) {
      fmt::print(stderr, "{}\n", MessageOf(groups.status()));
      exit_code = kExitFailure;
      continue;
    }
    fmt::print("{}: ok, {}\n", file, FormatCount(WarnOfTwins(*groups), "rule", "rules"));
    all.insert(all.end(), groups->begin(), groups->end());
  }
  if (!arguments.client) return exit_code;
  return std::max(exit_code,
                  ReportStatus(WarnOfEmptySelectors(all, *arguments.client, arguments.start_ms)));
}

}  // namespace silverback::cli
