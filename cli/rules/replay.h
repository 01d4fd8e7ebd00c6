// Evaluates a rule at past times, on the history that a server has stored.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "silverback/cli/rules/commands.h"
#include "silverback/server/rules/rule_group.h"

namespace silverback::cli {

struct ReplayPlan {
  // Each rule of the file has a copy of its group to itself.
  std::vector<server::RuleGroupConfig> all_rules;
  // The rules that the command asks for.
  std::vector<server::RuleGroupConfig> chosen_rules;
  server::RuleOptions options;
  TimeRange range;  // It does not reach into the future.
};

// It is an error if no rule of that kind is chosen.
StatusOr<ReplayPlan> PlanReplay(const ReplayArguments& arguments, server::RuleConfig::Kind kind);

struct ReplayHooks {
  // Takes what the rule writes. If it is null, that is dropped.
  std::function<Status(const storage::WriteBatch&)> write = nullptr;
  // It is called after each evaluation that succeeded.
  std::function<void(int64_t time, const server::RuleGroup&)> observe = nullptr;
};

// Evaluates one of the plan's rules at the times at which the server would have, and returns how
// many evaluations failed. Prints the first failure and the server's warnings. An error is one of
// the server or the connection.
StatusOr<int64_t> Replay(const client::Client& client, const ReplayPlan& plan,
                         const server::RuleGroupConfig& rule, const ReplayHooks& hooks);

std::string IsoTimeText(int64_t ms);

}  // namespace silverback::cli
