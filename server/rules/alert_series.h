// The series ALERTS and ALERTS_FOR_STATE, which are the only durable state that alerts have.
//
// An alert writes a sample to both at each evaluation, and stale markers when it ends. So its first
// sample tells when it became active, its first in ALERTS{alertstate="firing"} when it fired, and
// its markers when it resolved.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "silverback/base/clock.h"
#include "silverback/server/rules/rule_state.h"
#include "silverback/server/rules/rule_store.h"

namespace silverback::server {

inline constexpr std::string_view kAlertNameLabel = "alertname";
inline constexpr std::string_view kAlertsMetric = "ALERTS";
inline constexpr std::string_view kForStateMetric = "ALERTS_FOR_STATE";
// An alert that has no sample for this long, and for two intervals, starts anew.
inline constexpr int64_t kOutageToleranceMs = kHourMs;

// Appends the two samples of an alert that is pending or firing.
void AppendAlertSamples(const Alert& alert, std::vector<query::promql::Series>& out);

// An alert as its series tell of it: without annotations, value and `keep_firing_since`.
struct PastAlert {
  Alert alert;
  // Its recent evaluations, in rising order. There is at least one.
  std::vector<int64_t> times;
};

// Reads the alerts of this name that were active when their series broke off. Of those that are not
// firing, it also gives the last resolution, if that came at `resolved_since` or later.
StatusOr<std::vector<PastAlert>> ReadPastAlerts(const RuleConfig& rule,
                                                const RuleGroupConfig& group, int64_t now,
                                                int64_t resolved_since, RuleHistory& history);

}  // namespace silverback::server
