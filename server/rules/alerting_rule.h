#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "silverback/server/rules/alert_series.h"
#include "silverback/server/rules/rule.h"
#include "silverback/server/rules/template/template.h"

namespace silverback::server {

// The alerts of one rule, and how they change from one evaluation to the next. RuleGroup explains
// the methods that it has too.
class AlertingRule final : public Rule {
 public:
  AlertingRule(const RuleConfig& config, const RuleGroupConfig& group, const RuleOptions& options,
               RecordedInput input)
      : Rule(config, group), options_(options), input_(input) {}

  Status Prepare() override;
  RuleState state() const override;
  void TakeStateFrom(Rule& old) override;

  void Suspend();
  void Forget();
  void Restore(int64_t now, const Schedule& schedule, RuleStore& store, RuleHistory& history,
               const Notify& notify);
  void Renew(int64_t now, const Notify& notify);

 private:
  using Templates = std::vector<std::pair<std::string, Template>>;
  using AlertsByLabels = std::map<std::string, Alert>;

  struct Tracked {
    Alert alert;
    std::optional<int64_t> sent_at = std::nullopt;
  };
  struct Alerts {
    // Both are by labels. An alert can be pending again while its resolution is still being sent.
    std::map<std::string, Tracked> active, resolved;
  };

  Status Run(int64_t time, RuleStore& store, const Notify& notify) override;
  Status Update(int64_t time, RuleStore& store);
  // Returns the alerts that the expression gives at `time`, as if all were new.
  StatusOr<AlertsByLabels> Find(int64_t time, RuleStore& store) const;
  void Advance(int64_t time, AlertsByLabels found) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns whether an alert stays active though the evaluation at `time` has not found it.
  bool Outlasts(int64_t time, Alert& alert) const;
  // Keeps the active alerts while the data recovers from an outage.
  void HoldAfter(TimeRange outage);

  void SendDue(int64_t time, const Notify& notify);
  Notification NotificationOf(int64_t time, Tracked& tracked) const;
  // Returns how long Alertmanager is to take an alert for firing without hearing of it again.
  int64_t ValidityMs() const;

  Status ReadAlerts(int64_t now, const Schedule& schedule, RuleStore& store, RuleHistory& history);
  // Evaluates the expression at past times, to give the alerts their annotations and values.
  // Returns for each alert the last time at which it was found.
  StatusOr<std::vector<std::optional<int64_t>>> Replay(std::vector<PastAlert>& past,
                                                       RuleStore& store) const;

  const RuleOptions& options_;
  const RecordedInput input_;
  Templates labels_, annotations_;

  // It is an error while the rule is suspended.
  Status restored_;
  // The first of the evaluations that an outage has failed since the last success.
  std::optional<int64_t> outage_since_;
  // Until the end of this range, an alert that was active before it does not end.
  TimeRange hold_ = {kMinTime, kMinTime};

  // It is held while alerts are sent, so that they are queued in the order of their changes.
  mutable Mutex mutex_;
  Alerts alerts_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server
