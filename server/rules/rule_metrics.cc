#include "silverback/server/metrics.h"
#include "silverback/server/rules/rule_manager.h"
#include "silverback/server/rules/rule_service.h"

namespace silverback::server {

void RuleService::AddMetrics(std::vector<MetricFamily>& out) const {
  const std::shared_ptr<const RuleManager> rules = manager();
  if (rules == nullptr) return;
  const auto single = [&](std::string_view name, std::string_view help, uint64_t count) {
    out.push_back({name, help, {{"", "", static_cast<double>(count)}}});
  };
  const RuleCounters& counters = rules->counters();
  single("silverback_rule_evaluations_total", "Evaluations of rules.", counters.evaluations);
  single("silverback_rule_evaluation_failures_total", "Evaluations of rules that failed.",
         counters.failures);
  single("silverback_rule_group_iterations_total", "Evaluations of groups.", counters.iterations);
  single("silverback_rule_group_iterations_missed_total",
         "Evaluations of groups that were skipped, as the next was already due.",
         counters.missed_iterations);

  using Group = GroupRunner::Snapshot;
  const std::vector<Group> groups = rules->groups();
  const auto by_group = [&](std::string_view name, std::string_view help, const auto& value_of) {
    MetricFamily& family = out.emplace_back(MetricFamily{name, help, {}});
    for (const Group& one : groups) {
      const RuleGroupConfig& config = one.group->config();
      if (one.runs_here && one.evaluated_at)
        family.rows.push_back({"rule_group", config.file + ';' + config.name, value_of(one)});
    }
  };
  const auto seconds = [](int64_t ms) { return static_cast<double>(ms) / kSecondMs; };
  by_group("silverback_rule_group_interval_seconds", "The time between a group's evaluations.",
           [&](const Group& one) { return seconds(one.group->config().interval_ms); });
  by_group("silverback_rule_group_last_evaluation_timestamp_seconds",
           "The time of a group's last evaluation.",
           [&](const Group& one) { return seconds(one.evaluated_at.value_or(0)); });
  by_group("silverback_rule_group_last_duration_seconds",
           "How long a group's last evaluation took.",
           [](const Group& one) { return one.evaluation_seconds; });
  by_group("silverback_rule_group_lateness_seconds",
           "How long after its time a group's last evaluation began.",
           [&](const Group& one) { return seconds(one.lateness_ms); });

  using Stats = Notifier::AlertmanagerStats;
  const Notifier::Report report = rules->notifier().report();
  const auto by_url = [&](std::string_view name, std::string_view help, uint64_t Stats::*count) {
    MetricFamily& family = out.emplace_back(MetricFamily{name, help, {}});
    for (const auto& [url, stats] : report.active)
      family.rows.push_back({"alertmanager", url, static_cast<double>(stats.*count)});
  };
  single("silverback_notifications_alertmanagers_discovered", "Alertmanagers that get the alerts.",
         report.active.size());
  by_url("silverback_notifications_sent_total", "Alerts that an Alertmanager took.", &Stats::sent);
  by_url("silverback_notifications_errors_total", "Requests to an Alertmanager that failed.",
         &Stats::failed_requests);
  by_url("silverback_notifications_dropped_total",
         "Alerts that an Alertmanager refused, or that its queue had no room for.",
         &Stats::dropped);
  by_url("silverback_notifications_queue_length", "Alerts that wait for an Alertmanager.",
         &Stats::queued);
}

}  // namespace silverback::server
