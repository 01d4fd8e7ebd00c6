#include "silverback/server/rules/rule_group.h"

#include <algorithm>
#include <iterator>
#include <map>
#include <tuple>
#include <utility>

#include "silverback/server/rules/alerting_rule.h"

namespace silverback::server {

RuleGroup::RuleGroup(RuleGroupConfig config, RuleOptions options)
    : config_(std::move(config)), options_(std::move(options)) {
  for (const RuleConfig& rule : config_.rules) {
    if (rule.kind == RuleConfig::Kind::kRecording) {
      auto made = std::make_unique<RecordingRule>(rule, config_);
      recording_rules_.push_back(made.get());
      rules_.push_back(std::move(made));
    } else {
      auto made = std::make_unique<AlertingRule>(rule, config_, options_, InputOf(rules_.size()));
      alerting_rules_.push_back(made.get());
      rules_.push_back(std::move(made));
    }
  }
}

RuleGroup::~RuleGroup() = default;

StatusOr<std::unique_ptr<RuleGroup>> RuleGroup::Create(RuleGroupConfig config,
                                                       RuleOptions options) {
  std::unique_ptr<RuleGroup> group(new RuleGroup(std::move(config), std::move(options)));
  for (const std::unique_ptr<Rule>& rule : group->rules_) {
    if (const Status parsed = rule->Prepare(); !parsed.ok()) {
      return WithContext(parsed, fmt::format("{}: group {}, rule {}", group->config_.file,
                                             group->config_.name, rule->config().name));
    }
  }
  return group;
}

size_t RuleGroup::Evaluate(int64_t time, RuleStore& store, const Notify& notify) {
  size_t failures = 0;
  met_outage_ = false;
  for (const std::unique_ptr<Rule>& rule : rules_) {
    const Status status = rule->Evaluate(time, store, notify);
    if (status.ok()) continue;
    ++failures;
    met_outage_ = met_outage_ || IsOutage(status);
  }
  return failures;
}

RecordedInput RuleGroup::InputOf(size_t rule) const {
  return options_.recorded_inputs.empty() ? RecordedInput() : options_.recorded_inputs[rule];
}

int64_t RuleGroup::RecordingWarmUpMs() const {
  int64_t delay_ms = 0;
  for (size_t i = 0; i < config_.rules.size(); ++i) {
    if (config_.rules[i].kind == RuleConfig::Kind::kRecording)
      delay_ms = std::max(delay_ms, InputOf(i).delay_ms);
  }
  return options_.warm_up_ms + delay_ms;
}

RuleState RuleGroup::StateOf(size_t rule) const { return rules_[rule]->state(); }

std::vector<std::string> RuleGroup::TakeStateFrom(RuleGroup& old) {
  using Identity = std::tuple<RuleConfig::Kind, std::string, TextByName>;
  const auto identity = [](const Rule& rule) {
    return Identity(rule.config().kind, rule.config().name, rule.config().labels);
  };
  std::multimap<Identity, Rule*> unclaimed;
  for (const std::unique_ptr<Rule>& rule : old.rules_)
    unclaimed.emplace(identity(*rule), rule.get());
  // Among rules that are alike, those with the same expression pair up first, and the rest in
  // order.
  std::vector<bool> has_state(rules_.size());
  for (const bool needs_same_expression : {true, false}) {
    for (size_t i = 0; i < rules_.size(); ++i) {
      Rule& rule = *rules_[i];
      const auto [begin, end] = unclaimed.equal_range(identity(rule));
      const auto match = std::find_if(begin, end, [&](const auto& entry) {
        return !needs_same_expression ||
               entry.second->config().expression == rule.config().expression;
      });
      if (has_state[i] || match == end) continue;
      rule.TakeStateFrom(*match->second);
      has_state[i] = true;
      unclaimed.erase(match);
    }
  }
  return old.TakeOutputKeys();
}

std::vector<std::string> RuleGroup::TakeOutputKeys() {
  std::vector<std::string> keys;
  for (const std::unique_ptr<Rule>& rule : rules_)
    std::ranges::move(rule->output().TakeKeys(), std::back_inserter(keys));
  return keys;
}

void RuleGroup::Suspend() {
  for (AlertingRule* rule : alerting_rules_) rule->Suspend();
}

void RuleGroup::Forget() {
  for (AlertingRule* rule : alerting_rules_) rule->Forget();
  for (const std::unique_ptr<Rule>& rule : rules_) rule->output() = {};
}

void RuleGroup::Restore(int64_t now, const Schedule& schedule, RuleStore& store,
                        RuleHistory& history, const Notify& notify) {
  for (AlertingRule* rule : alerting_rules_) rule->Restore(now, schedule, store, history, notify);
}

void RuleGroup::Renew(int64_t now, const Notify& notify) const {
  for (AlertingRule* rule : alerting_rules_) rule->Renew(now, notify);
}

StatusOr<std::optional<int64_t>> RuleGroup::FindLastRecording(int64_t earliest, int64_t now,
                                                              const Schedule& schedule,
                                                              RuleHistory& history) const {
  const int64_t offset = config_.query_offset_ms;
  std::optional<int64_t> last;
  for (const RecordingRule* rule : recording_rules_) {
    SB_ASSIGN_OR_RETURN(
        const auto samples,
        history.ReadLastSamples(rule->OutputSelector(), {earliest - offset, now - offset}));
    for (const RuleHistory::LastSample& sample : samples) {
      const int64_t time = sample.time + offset;
      if (schedule.Contains(time)) last = std::max(last.value_or(time), time);
    }
  }
  return last;
}

Status RuleGroup::Fill(TimeRange times, RuleStore& store) {
  // A rule that reads its own output would build on the very sample that it is to replace.
  std::vector<RecordingRule*> rules = recording_rules_;
  std::erase_if(rules, [](const RecordingRule* rule) {
    return std::ranges::any_of(SelectorsOf(rule->config()), [&](const storage::Selector& selector) {
      return ReadsOutputOf(selector, rule->config());
    });
  });
  std::vector<RuleOutput> outputs(rules.size());
  for (int64_t time = times.first; time <= times.last; time += config_.interval_ms) {
    for (size_t i = 0; i < outputs.size(); ++i) {
      Status status = rules[i]->Record(time, store, outputs[i]);
      if (IsOutage(status)) return status;
    }
  }
  for (size_t i = 0; i < outputs.size(); ++i) rules[i]->output().Adopt(outputs[i].TakeKeys());
  return OkStatus();
}

}  // namespace silverback::server
