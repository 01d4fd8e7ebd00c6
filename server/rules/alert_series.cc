#include "silverback/server/rules/alert_series.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <optional>
#include <ranges>
#include <string>
#include <utility>

#include "silverback/query/labels.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

constexpr std::string_view kAlertStateLabel = "alertstate";

std::string AlertsKey(std::string_view labels, bool is_firing) {
  return query::WithLabel(query::WithLabel(labels, storage::kNameLabel, kAlertsMetric),
                          kAlertStateLabel, is_firing ? "firing" : "pending");
}

std::string ForStateKey(std::string_view labels) {
  return query::WithLabel(labels, storage::kNameLabel, kForStateMetric);
}

// The samples of ALERTS_FOR_STATE from one activation of an alert.
struct Activation {
  double active_seconds = 0;
  std::vector<int64_t> times = {};
  std::optional<int64_t> ended_at = std::nullopt;
};

std::vector<Activation> SplitIntoActivations(const Samples& samples) {
  std::vector<Activation> all;
  for (size_t i = 0; i < samples.size(); ++i) {
    const double value = samples.values[i];
    const bool is_open = !all.empty() && !all.back().ended_at;
    if (is_open && all.back().active_seconds == value) {
      all.back().times.push_back(samples.times[i]);
      continue;
    }
    if (is_open) all.back().ended_at = samples.times[i];
    // This leaves out stale markers, and what others may have written that is no time.
    constexpr double kMaxSeconds = 1e12;
    if (std::abs(value) < kMaxSeconds) all.push_back({value, {samples.times[i]}});
  }
  return all;
}

// Returns the first time in `range` at which the series has `value`.
std::optional<int64_t> FirstTimeOf(const Samples& samples, double value, TimeRange range) {
  const auto [begin, end] = Locate(samples.times, range);
  for (size_t i = begin; i < end; ++i) {
    if (samples.values[i] == value) return samples.times[i];
  }
  return std::nullopt;
}

// Reads the series of one rule. All its times are those of evaluations, not those of samples.
class PastAlertReader {
 public:
  PastAlertReader(const RuleConfig& rule, const RuleGroupConfig& group, int64_t now,
                  RuleHistory& history)
      : rule_(rule),
        offset_ms_(group.query_offset_ms),
        tolerance_ms_(std::max(kOutageToleranceMs, 2 * group.interval_ms)),
        recent_{now - tolerance_ms_, now + tolerance_ms_},
        history_(history) {}

  StatusOr<std::vector<PastAlert>> ReadAll(int64_t resolved_since) {
    const std::string name = query::WithLabel("", kAlertNameLabel, rule_.name);
    std::vector<PastAlert> found;
    SB_ASSIGN_OR_RETURN(const SamplesByKey states, Read(ForStateKey(name), recent_));
    if (states.empty()) return found;
    SB_ASSIGN_OR_RETURN(firing_, Read(AlertsKey(name, true), recent_));
    for (const auto& [key, samples] : states) {
      std::string labels = key;
      query::DropName(labels);
      std::vector<Activation> activations = SplitIntoActivations(samples);
      for (Activation& activation : std::views::reverse(activations)) {
        if (activation.ended_at && *activation.ended_at < resolved_since) break;
        SB_ASSIGN_OR_RETURN(Alert alert, AlertOf(labels, activation));
        const bool has_fired = alert.fired_at.has_value();
        if (has_fired || !activation.ended_at)
          found.push_back({std::move(alert), std::move(activation.times)});
        if (has_fired) break;
      }
    }
    return found;
  }

 private:
  using SamplesByKey = std::map<std::string, Samples>;

  // Reads the series that have all the labels of `key`.
  StatusOr<SamplesByKey> Read(std::string_view key, TimeRange range) {
    storage::Selector selector;
    for (const auto [name, value] : storage::LabelRange(key)) {
      if (selector.size() < storage::kMaxMatchers)
        selector.push_back(storage::Matcher::Equal(std::string(name), std::string(value)));
    }
    SB_ASSIGN_OR_RETURN(auto all, history_.ReadSamples(selector, {range.first - offset_ms_,
                                                                  range.last - offset_ms_}));
    SamplesByKey by_key;
    for (query::promql::Series& series : all) {
      for (int64_t& time : series.samples.times) time += offset_ms_;
      by_key.emplace(std::move(series.key), std::move(series.samples));
    }
    return by_key;
  }

  StatusOr<std::optional<int64_t>> ReadFirstTimeOf(const std::string& key, double value,
                                                   TimeRange range) {
    SB_ASSIGN_OR_RETURN(SamplesByKey found, Read(key, range));
    return FirstTimeOf(found[key], value, range);
  }

  StatusOr<Alert> AlertOf(const std::string& labels, const Activation& activation) {
    const std::string firing_key = AlertsKey(labels, true);
    const int64_t first = activation.times.front();
    Alert alert{.labels = labels, .active_at = first, .resolved_at = activation.ended_at};
    alert.fired_at =
        FirstTimeOf(firing_[firing_key], 1, {first, activation.ended_at.value_or(kMaxTime) - 1});
    const int64_t second = static_cast<int64_t>(activation.active_seconds) * kSecondMs;
    if (second >= recent_.first && first < second + kSecondMs) return alert;

    // It began before these samples. Where retention has taken its first ones, the times follow
    // from the whole seconds in ALERTS_FOR_STATE.
    SB_ASSIGN_OR_RETURN(const std::optional<int64_t> active_at,
                        ReadFirstTimeOf(ForStateKey(labels), activation.active_seconds,
                                        {second, second + kSecondMs - 1}));
    alert.active_at = active_at.value_or(second);
    if (alert.fired_at != first) return alert;
    const int64_t due = std::min(alert.active_at + rule_.for_ms, first);
    if (!active_at) {
      alert.fired_at = due;
      return alert;
    }
    SB_ASSIGN_OR_RETURN(
        const std::optional<int64_t> fired_at,
        ReadFirstTimeOf(firing_key, 1, {alert.active_at, std::min(due + tolerance_ms_, first)}));
    alert.fired_at = fired_at.value_or(due);
    return alert;
  }

  const RuleConfig& rule_;
  const int64_t offset_ms_;
  const int64_t tolerance_ms_;
  // It reaches into the future, as the clock of the node that wrote last may be ahead.
  const TimeRange recent_;
  RuleHistory& history_;
  SamplesByKey firing_;
};

}  // namespace

void AppendAlertSamples(const Alert& alert, std::vector<query::promql::Series>& out) {
  const int64_t active_seconds = BucketNumber(alert.active_at + 1, kSecondMs) - 1;
  out.push_back({AlertsKey(alert.labels, alert.is_firing()), {{0}, {1}}});
  out.push_back({ForStateKey(alert.labels), {{0}, {static_cast<double>(active_seconds)}}});
}

StatusOr<std::vector<PastAlert>> ReadPastAlerts(const RuleConfig& rule,
                                                const RuleGroupConfig& group, int64_t now,
                                                int64_t resolved_since, RuleHistory& history) {
  return PastAlertReader(rule, group, now, history).ReadAll(resolved_since);
}

}  // namespace silverback::server
