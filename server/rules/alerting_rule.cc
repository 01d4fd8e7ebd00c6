#include "silverback/server/rules/alerting_rule.h"

#include <algorithm>
#include <functional>

#include "silverback/base/logging.h"
#include "silverback/query/labels.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

constexpr int64_t kResendDelayMs = kMinuteMs;
constexpr int64_t kResolvedRetentionMs = 15 * kMinuteMs;

std::string ExpandOrExplain(const Template& text, const TemplateData& data) {
  StatusOr<std::string> expanded = text.Expand(data);
  if (expanded.ok()) return *std::move(expanded);
  return fmt::format("<error expanding template: {}>", MessageOf(expanded.status()));
}

// Whether the name and the labels without templates allow that the rule made this alert.
bool CouldMake(const RuleConfig& rule, std::string_view labels) {
  return rule.kind == RuleConfig::Kind::kAlerting &&
         rule.name == storage::LabelValue(labels, kAlertNameLabel) &&
         std::ranges::all_of(rule.labels, [&](const auto& label) {
           const auto& [name, text] = label;
           return name == kAlertNameLabel || text.find("{{") != std::string::npos ||
                  storage::LabelValue(labels, name) == text;
         });
}

}  // namespace

Status AlertingRule::Prepare() {
  SB_RETURN_IF_ERROR(Rule::Prepare());
  const auto parse = [this](const TextByName& texts, Templates& templates) {
    for (const auto& [name, text] : texts) {
      SB_ASSIGN_OR_RETURN(Template parsed, Template::Parse("__alert_" + config().name, text));
      templates.emplace_back(name, std::move(parsed));
    }
    return OkStatus();
  };
  SB_RETURN_IF_ERROR(parse(config().labels, labels_));
  return parse(config().annotations, annotations_);
}

RuleState AlertingRule::state() const {
  RuleState state = Rule::state();
  {
    const MutexLock lock(mutex_);
    for (const auto& [labels, tracked] : alerts_.active) state.alerts.push_back(tracked.alert);
  }
  std::ranges::sort(state.alerts, storage::KeyLess, &Alert::labels);
  return state;
}

void AlertingRule::TakeStateFrom(Rule& old) {
  Rule::TakeStateFrom(old);
  auto& from = dynamic_cast<AlertingRule&>(old);
  restored_ = from.restored_;
  outage_since_ = from.outage_since_;
  hold_ = from.hold_;
  Alerts alerts;
  {
    const MutexLock lock(from.mutex_);
    alerts = from.alerts_;
  }
  const MutexLock lock(mutex_);
  alerts_ = std::move(alerts);
}

Status AlertingRule::Run(int64_t time, RuleStore& store, const Notify& notify) {
  SB_RETURN_IF_ERROR(restored_);
  Status status = Update(time, store);
  // After a failure too, or else Alertmanager would take the silence for a resolution. That the
  // state could not be written is no reason to keep quiet either: the alert may be about the disk.
  SendDue(time, notify);
  return status;
}

Status AlertingRule::Update(int64_t time, RuleStore& store) {
  StatusOr<AlertsByLabels> found = Find(time, store);
  if (IsOutage(found.status()) && !outage_since_) outage_since_ = time;
  SB_RETURN_IF_ERROR(found.status());
  if (outage_since_) HoldAfter({*outage_since_, time});
  outage_since_.reset();

  std::vector<query::promql::Series> samples;
  {
    const MutexLock lock(mutex_);
    Advance(time, *std::move(found));
    if (Status within = CheckLimit(alerts_.active.size(), "alerts"); !within.ok()) {
      alerts_ = {};
      return within;
    }
    for (const auto& [labels, tracked] : alerts_.active) AppendAlertSamples(tracked.alert, samples);
  }
  return output().Write(std::move(samples), SampleTime(time), store);
}

StatusOr<AlertingRule::AlertsByLabels> AlertingRule::Find(int64_t time, RuleStore& store) const {
  using query::promql::Series;
  SB_ASSIGN_OR_RETURN(const std::vector<Series> result, Query(time, store));
  AlertsByLabels found;
  if (result.empty()) return found;
  // An outage must not put its error into a label, which would make another alert of this one.
  Status outage;
  const std::function<StatusOr<std::vector<Series>>(std::string_view)> run_query =
      [&](std::string_view text) -> StatusOr<std::vector<Series>> {
    SB_ASSIGN_OR_RETURN(const auto parsed, query::promql::InstantQuery::Parse(text));
    StatusOr<std::vector<Series>> answer = SamplesOf(store.Evaluate(parsed, time));
    if (IsOutage(answer.status())) outage = answer.status();
    return answer;
  };
  for (const Series& series : result) {
    const TemplateData data{series, options_.external_labels, options_.external_url, time,
                            run_query};
    Alert alert{.labels = series.key,
                .value = series.samples.empty() ? 0 : series.samples.values[0],
                .active_at = time};
    query::DropName(alert.labels);
    for (const auto& [name, text] : labels_)
      alert.labels = query::WithLabel(alert.labels, name, ExpandOrExplain(text, data));
    alert.labels = query::WithLabel(alert.labels, kAlertNameLabel, config().name);
    for (const auto& [name, text] : annotations_)
      alert.annotations.emplace(name, ExpandOrExplain(text, data));
    SB_RETURN_IF_ERROR(outage);
    const auto [entry, is_new] = found.try_emplace(alert.labels);
    if (!is_new) {
      return Invalid(
          "vector contains metrics with the same labelset after applying alert labels: {}",
          storage::DescribeKey(alert.labels));
    }
    entry->second = std::move(alert);
  }
  return found;
}

void AlertingRule::Advance(int64_t time, AlertsByLabels found) {
  auto& [active, resolved] = alerts_;
  for (auto entry = active.begin(); entry != active.end();) {
    Alert& alert = entry->second.alert;
    if (found.contains(entry->first) || Outlasts(time, alert)) {
      ++entry;
      continue;
    }
    if (alert.fired_at) {
      alert.resolved_at = time;
      resolved.insert_or_assign(entry->first, Tracked{std::move(alert)});
    }
    entry = active.erase(entry);
  }
  for (auto& [labels, fresh] : found) {
    const auto [entry, is_new] = active.try_emplace(labels);
    auto& [alert, sent_at] = entry->second;
    if (!is_new) {
      fresh.active_at = alert.active_at;
      fresh.fired_at = alert.fired_at;
    }
    alert = std::move(fresh);
    if (time - alert.active_at < config().for_ms) {
      // It can have fired only if a reload has made `for` longer.
      alert.fired_at.reset();
      sent_at.reset();
    } else if (!alert.fired_at) {
      alert.fired_at = time;
      resolved.erase(labels);
    }
  }
}

bool AlertingRule::Outlasts(int64_t time, Alert& alert) const {
  if (time < hold_.last && alert.active_at <= hold_.first) return true;
  if (!alert.fired_at || config().keep_firing_for_ms == 0) return false;
  if (!alert.keep_firing_since) alert.keep_firing_since = time;
  return time - *alert.keep_firing_since < config().keep_firing_for_ms;
}

void AlertingRule::HoldAfter(TimeRange outage) {
  // A window misses more samples after a longer outage, but no more than it holds.
  const int64_t refill_ms = std::clamp<int64_t>(outage.last - outage.first, 0,
                                                LongestWindowMs(expression()) + input_.window_ms);
  hold_ = {outage.last, std::max(hold_.last, outage.last + options_.warm_up_ms + input_.delay_ms +
                                                 refill_ms + group().query_offset_ms)};
}

int64_t AlertingRule::ValidityMs() const {
  return 4 * std::max(group().interval_ms, kResendDelayMs);
}

Notification AlertingRule::NotificationOf(int64_t time, Tracked& tracked) const {
  tracked.sent_at = time;
  const Alert& alert = tracked.alert;
  return {alert.labels, alert.annotations, alert.fired_at.value_or(time),
          alert.resolved_at.value_or(time + ValidityMs()), expression_text()};
}

void AlertingRule::SendDue(int64_t time, const Notify& notify) {
  const MutexLock lock(mutex_);
  std::vector<Notification> due;
  for (auto* alerts : {&alerts_.resolved, &alerts_.active}) {
    for (auto& [labels, tracked] : *alerts) {
      if (notify && tracked.alert.fired_at &&
          (!tracked.sent_at || time - *tracked.sent_at > kResendDelayMs))
        due.push_back(NotificationOf(time, tracked));
    }
  }
  std::erase_if(alerts_.resolved, [&](const auto& entry) {
    return time - entry.second.alert.resolved_at.value_or(time) > kResolvedRetentionMs;
  });
  if (!due.empty()) notify(std::move(due));
}

void AlertingRule::Renew(int64_t now, const Notify& notify) {
  const MutexLock lock(mutex_);
  std::vector<Notification> due;
  for (auto& [labels, tracked] : alerts_.active) {
    // One that was never sent may not have been written yet.
    if (tracked.sent_at && now - *tracked.sent_at > ValidityMs() * 5 / 8)
      due.push_back(NotificationOf(now, tracked));
  }
  if (!due.empty()) notify(std::move(due));
}

void AlertingRule::Suspend() {
  restored_ = absl::UnavailableError("the state of its alerts has not been restored yet");
}

void AlertingRule::Forget() {
  Suspend();
  const MutexLock lock(mutex_);
  alerts_ = {};
}

void AlertingRule::Restore(int64_t now, const Schedule& schedule, RuleStore& store,
                           RuleHistory& history, const Notify& notify) {
  if (restored_.ok()) return;
  restored_ = WithContext(ReadAlerts(now, schedule, store, history), "restoring its alerts");
  if (IsOutage(restored_)) return;
  if (!restored_.ok()) {
    Log(Severity::kError, "the alert {} starts anew: {}", config().name, MessageOf(restored_));
    restored_ = OkStatus();
  }
  SendDue(now, notify);
}

Status AlertingRule::ReadAlerts(int64_t now, const Schedule& schedule, RuleStore& store,
                                RuleHistory& history) {
  const int64_t resolved_since = now - std::max(kResolvedRetentionMs, ValidityMs());
  SB_ASSIGN_OR_RETURN(std::vector<PastAlert> past,
                      ReadPastAlerts(config(), group(), now, resolved_since, history));
  std::erase_if(past, [&](const PastAlert& one) { return !CouldMake(config(), one.alert.labels); });
  SB_ASSIGN_OR_RETURN(const auto found_at, Replay(past, store));

  Alerts alerts;
  std::vector<query::promql::Series> samples;
  int64_t last_evaluation = kMinTime;
  for (size_t i = 0; i < past.size(); ++i) {
    Alert& alert = past[i].alert;
    const std::vector<int64_t>& times = past[i].times;
    // Other rules and other servers write alerts of the same name. If late samples have changed
    // what the expression gives, the schedule still tells whose an alert is.
    const auto could_make = [&](const RuleConfig& rule) { return CouldMake(rule, alert.labels); };
    if (!found_at[i] &&
        (!schedule.Contains(times.back()) || std::ranges::count_if(group().rules, could_make) > 1))
      continue;
    if (!alert.resolved_at) {
      const auto missed = std::ranges::upper_bound(times, found_at[i].value_or(kMaxTime));
      if (alert.fired_at && missed != times.end() &&
          times.back() - *missed < config().keep_firing_for_ms)
        alert.keep_firing_since = *missed;
      last_evaluation = std::max(last_evaluation, times.back());
      AppendAlertSamples(alert, samples);
    }
    Tracked& tracked = (alert.resolved_at ? alerts.resolved : alerts.active)[alert.labels];
    tracked.alert = std::move(alert);
  }
  std::vector<std::string> keys;
  keys.reserve(samples.size());
  for (query::promql::Series& series : samples) keys.push_back(std::move(series.key));
  output() = {};
  output().Adopt(std::move(keys));
  outage_since_.reset();
  if (!alerts.active.empty()) HoldAfter({last_evaluation, std::max(now, last_evaluation)});
  const MutexLock lock(mutex_);
  alerts_ = std::move(alerts);
  return OkStatus();
}

StatusOr<std::vector<std::optional<int64_t>>> AlertingRule::Replay(std::vector<PastAlert>& past,
                                                                   RuleStore& store) const {
  // An alert was found at its last evaluation, unless it was being kept, and surely at its first.
  std::map<int64_t, std::vector<size_t>, std::greater<>> wanted;
  const int64_t kept_ms = config().keep_firing_for_ms + group().interval_ms;
  for (size_t i = 0; i < past.size(); ++i) {
    for (const int64_t time : past[i].times) {
      if (past[i].times.back() - time <= kept_ms) wanted[time].push_back(i);
    }
    wanted[past[i].alert.active_at].push_back(i);
  }
  std::vector<std::optional<int64_t>> found_at(past.size());
  for (auto& [time, positions] : wanted) {
    std::erase_if(positions, [&](size_t i) { return found_at[i].has_value(); });
    if (positions.empty()) continue;
    const StatusOr<AlertsByLabels> found = Find(time, store);
    if (IsOutage(found.status())) return found.status();
    if (!found.ok()) continue;
    for (const size_t i : positions) {
      const auto match = found->find(past[i].alert.labels);
      if (match == found->end()) continue;
      found_at[i] = time;
      past[i].alert.annotations = match->second.annotations;
      past[i].alert.value = match->second.value;
    }
  }
  return found_at;
}

}  // namespace silverback::server
