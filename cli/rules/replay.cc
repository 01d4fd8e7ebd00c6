#include "silverback/cli/rules/replay.h"

#include <algorithm>

#include "silverback/base/clock.h"
#include "silverback/cli/console.h"
#include "silverback/cli/rules/remote_store.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/server/config/prometheus_config.h"

namespace silverback::cli {
namespace {

// This is 19 years at an interval of a minute.
constexpr int64_t kMaxReplayEvaluations = 10'000'000;

}  // namespace

std::string IsoTimeText(int64_t ms) {
  std::string text;
  formats::AppendIsoTime(text, ms);
  return text;
}

StatusOr<ReplayPlan> PlanReplay(const ReplayArguments& arguments, server::RuleConfig::Kind kind) {
  ReplayPlan plan;
  plan.range = {arguments.range.first, std::min(arguments.range.last, SystemClock().NowMs())};
  if (plan.range.first > plan.range.last) return Invalid("--start is after the end");
  server::RuleGroupDefaults defaults;
  if (!arguments.prometheus_config.empty()) {
    SB_ASSIGN_OR_RETURN(const auto config,
                        server::LoadPrometheusConfig(arguments.prometheus_config));
    defaults = {config.global.evaluation_interval_ms, config.global.rule_query_offset_ms};
    for (const auto& [name, value] : config.global.external_labels)
      plan.options.external_labels.emplace(name, value);
  }

  SB_ASSIGN_OR_RETURN(std::vector<server::RuleGroupConfig> groups,
                      server::LoadRuleFile(arguments.file, defaults));
  for (server::RuleGroupConfig& group : groups) {
    for (const server::RuleConfig& rule : std::exchange(group.rules, {})) {
      plan.all_rules.emplace_back(group).rules = {rule};
      if (rule.kind != kind ||
          (!arguments.names.empty() && std::ranges::count(arguments.names, rule.name) == 0)) {
        continue;
      }
      if (plan.range.first / group.interval_ms <
          plan.range.last / group.interval_ms - kMaxReplayEvaluations) {
        return Invalid("the rule {} would need over {} evaluations; give a later --start",
                       rule.name, FormatCount(kMaxReplayEvaluations));
      }
      plan.chosen_rules.push_back(plan.all_rules.back());
    }
  }
  const char* const what = kind == server::RuleConfig::Kind::kAlerting ? "alerting" : "recording";
  for (const std::string& name : arguments.names) {
    const auto has_name = [&](const auto& chosen) { return chosen.rules[0].name == name; };
    if (std::ranges::none_of(plan.chosen_rules, has_name))
      return Invalid("{} has no {} rule named {}", arguments.file, what, name);
  }
  if (plan.chosen_rules.empty()) return Invalid("{} has no {} rule", arguments.file, what);
  return plan;
}

StatusOr<int64_t> Replay(const client::Client& client, const ReplayPlan& plan,
                         const server::RuleGroupConfig& rule, const ReplayHooks& hooks) {
  const std::string& name = rule.rules[0].name;
  SB_ASSIGN_OR_RETURN(const auto group, server::RuleGroup::Create(rule, plan.options));
  RemoteStore store(client, rule.rules[0].expression, rule.interval_ms,
                    plan.range.last - rule.query_offset_ms, hooks.write);
  ProgressBar progress;
  int64_t failures = 0;
  std::string first_failure;
  const server::Schedule schedule(ScheduledNameOf(rule), rule.interval_ms);
  for (int64_t time = schedule.After(plan.range.first - 1); time <= plan.range.last;
       time += rule.interval_ms) {
    const bool has_failed = group->Evaluate(time, store) > 0;
    SB_RETURN_IF_ERROR(
        WithContext(store.status(), fmt::format("{} at {}", name, IsoTimeText(time))));
    if (!has_failed && hooks.observe) hooks.observe(time, *group);
    if (has_failed && failures++ == 0)
      first_failure = fmt::format("{}: {}", IsoTimeText(time), MessageOf(group->StateOf(0).status));
    if (progress.IsDue()) {
      progress.Draw(static_cast<double>(time - plan.range.first) /
                        static_cast<double>(plan.range.last - plan.range.first + 1),
                    name);
    }
  }
  progress.Erase();
  for (const std::string& warning : store.warnings())
    fmt::print(stderr, "warning: {}: {}\n", name, warning);
  if (failures > 0) {
    fmt::print(stderr, "{}: {} failed, the first at {}\n", name,
               FormatCount(failures, "evaluation", "evaluations"), first_failure);
  }
  return failures;
}

}  // namespace silverback::cli
