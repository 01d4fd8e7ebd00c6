#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/rules/rule_group.h"
#include "silverback/server/rules/rule_output.h"

namespace silverback::server {

// What recording and alerting rules share. Threads may use it as they may a RuleGroup.
class Rule {
 public:
  virtual ~Rule() = default;

  // Parses the rule. Call it once, and first.
  virtual Status Prepare();
  // Evaluates the rule, and keeps the outcome for state().
  Status Evaluate(int64_t time, RuleStore& store, const Notify& notify);

  const RuleConfig& config() const { return config_; }
  virtual RuleState state() const;
  RuleOutput& output() { return output_; }
  // Requires a rule of the same kind.
  virtual void TakeStateFrom(Rule& old);

 protected:
  // The arguments must outlive the rule.
  Rule(const RuleConfig& config, const RuleGroupConfig& group) : config_(config), group_(group) {}

  const RuleGroupConfig& group() const { return group_; }
  const query::promql::Expression& expression() const { return query_.expression(); }
  const std::string& expression_text() const { return expression_text_; }
  // Returns the time at which the evaluation at `time` queries and writes.
  int64_t SampleTime(int64_t time) const { return time - group_.query_offset_ms; }
  // Each series of the result has one sample.
  StatusOr<std::vector<query::promql::Series>> Query(int64_t time, RuleStore& store) const;
  Status CheckLimit(size_t count, std::string_view things) const;

 private:
  virtual Status Run(int64_t time, RuleStore& store, const Notify& notify) = 0;

  const RuleConfig& config_;
  const RuleGroupConfig& group_;
  query::promql::InstantQuery query_;
  std::string expression_text_;
  RuleOutput output_;
  mutable Mutex outcome_mutex_;
  RuleState outcome_ ABSL_GUARDED_BY(outcome_mutex_);
};

class RecordingRule final : public Rule {
 public:
  RecordingRule(const RuleConfig& config, const RuleGroupConfig& group) : Rule(config, group) {}

  Status Record(int64_t time, RuleStore& store, RuleOutput& output) const;
  // Matches at least the series that the rule writes.
  storage::Selector OutputSelector() const;

 private:
  Status Run(int64_t time, RuleStore& store, const Notify& /*notify*/) override {
    return Record(time, store, output());
  }
};

// Requires the result of an instant query.
StatusOr<std::vector<query::promql::Series>> SamplesOf(StatusOr<query::promql::Result> result);

}  // namespace silverback::server
