#include <algorithm>
#include <map>
#include <optional>
#include <set>
#include <tuple>

#include "silverback/base/duration.h"
#include "silverback/cli/console.h"
#include "silverback/cli/rules/replay.h"
#include "silverback/cli/rules/selectors.h"
#include "silverback/query/labels.h"
#include "silverback/server/relabel/label_set.h"

namespace silverback::cli {
namespace {

// Turns the alerts of one rule, seen after each evaluation, into the spans in which they fired.
class FiringLog {
 public:
  void Observe(int64_t time, const std::vector<server::Alert>& alerts) {
    std::map<std::string, std::optional<int64_t>> active;
    for (const server::Alert& alert : alerts) active.emplace(alert.labels, alert.fired_at);
    for (const auto& [labels, fired_at] : active_) {
      if (active.contains(labels)) continue;
      if (fired_at) spans_.push_back({*fired_at, labels, time, /*is_resolved=*/true});
      if (!fired_at) ++only_pending_;
    }
    active_ = std::move(active);
    last_time_ = time;
  }

  std::string Report(const std::string& name) && {
    for (const auto& [labels, fired_at] : active_) {
      if (fired_at) spans_.push_back({*fired_at, labels, last_time_, /*is_resolved=*/false});
    }
    std::sort(spans_.begin(), spans_.end());
    std::string rows;
    int64_t total_ms = 0;
    for (const Span& span : spans_) {
      total_ms += span.end - span.start;
      rows += fmt::format(
          "  {:<20}  {:<20}  {:>10}  {}\n", SecondText(span.start),
          span.is_resolved ? SecondText(span.end) : "still firing",
          FormatDuration(span.end - span.start),
          server::LabelSet::FromKey(query::WithLabel(span.labels, "alertname", "")).ToString());
    }
    std::string text = spans_.empty()
                           ? name + " never fired"
                           : fmt::format("{} fired {}, for {} in all", name,
                                         FormatCount(std::ssize(spans_), "time", "times"),
                                         FormatDuration(total_ms));
    if (only_pending_ > 0)
      text += fmt::format("; it was only pending {}", FormatCount(only_pending_, "time", "times"));
    if (spans_.empty()) return text + '\n';
    return fmt::format("{}\n  {:<20}  {:<20}  {:>10}  LABELS\n{}", text, "FIRED", "RESOLVED", "FOR",
                       rows);
  }

 private:
  struct Span {
    auto operator<=>(const Span&) const = default;

    int64_t start;
    std::string labels;
    int64_t end;
    bool is_resolved;
  };

  static std::string SecondText(int64_t ms) { return IsoTimeText(ms / 1000 * 1000); }

  // When each fired, unless it is pending.
  std::map<std::string, std::optional<int64_t>> active_;
  std::vector<Span> spans_;
  int64_t only_pending_ = 0;
  int64_t last_time_ = 0;
};

// An alert that never fired because its input is missing must not pass for a quiet one.
Status WarnOfMissingInput(const client::Client& client, const ReplayPlan& plan,
                          const server::RuleGroupConfig& alert) {
  std::set<std::string> seen;
  for (const storage::Selector& selector : server::SelectorsOf(alert.rules[0])) {
    const std::string text = SelectorText(selector);
    if (!seen.insert(text).second) continue;
    const auto source = std::ranges::find_if(plan.all_rules, [&](const auto& other) {
      return server::ReadsOutputOf(selector, other.rules[0]);
    });
    const std::string& name = alert.rules[0].name;
    if (source != plan.all_rules.end()) {
      const bool is_recorded = source->rules[0].kind == server::RuleConfig::Kind::kRecording;
      fmt::print(stderr, "warning: {} reads {} as it is stored, not as the file would make it{}\n",
                 name, text, is_recorded ? "; `rules backfill` computes its past" : "");
    }
    SB_ASSIGN_OR_RETURN(const bool has_series, HasStoredSeries(client, text, plan.range));
    if (!has_series)
      fmt::print(stderr, "warning: {}: {} matches no series in that time\n", name, text);
  }
  return OkStatus();
}

// Returns how many evaluations failed.
StatusOr<int64_t> Backtest(const client::Client& client, const ReplayArguments& arguments) {
  SB_ASSIGN_OR_RETURN(const ReplayPlan plan,
                      PlanReplay(arguments, server::RuleConfig::Kind::kAlerting));
  int64_t all_failures = 0;
  for (server::RuleGroupConfig alert : plan.chosen_rules) {
    // They are not shown, and their templates may make queries.
    alert.rules[0].annotations.clear();
    SB_RETURN_IF_ERROR(WarnOfMissingInput(client, plan, alert));
    FiringLog log;
    const auto observe = [&](int64_t time, const server::RuleGroup& group) {
      log.Observe(time, group.StateOf(0).alerts);
    };
    SB_ASSIGN_OR_RETURN(const int64_t failures, Replay(client, plan, alert, {.observe = observe}));
    all_failures += failures;
    std::string report = std::move(log).Report(alert.rules[0].name);
    SB_RETURN_IF_ERROR(WriteOutput(report));
  }
  return all_failures;
}

}  // namespace

int BacktestRules(const client::Client& client, const ReplayArguments& arguments) {
  const StatusOr<int64_t> failures = Backtest(client, arguments);
  return failures.value_or(0) > 0 ? kExitFailure : ReportStatus(failures.status());
}

}  // namespace silverback::cli
