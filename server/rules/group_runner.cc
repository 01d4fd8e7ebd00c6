#include "silverback/server/rules/group_runner.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "silverback/base/logging.h"
#include "silverback/server/rules/alert_series.h"
#include "silverback/server/rules/rule_output.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

constexpr int64_t kRetryMs = kSecondMs;
// The group's alerts wait while a gap is filled.
constexpr int64_t kMaxFilledEvaluations = 240;

}  // namespace

void GroupRunner::Replace(std::shared_ptr<RuleGroup> group) {
  const int64_t now = context_.clock.NowMs();
  if (group != nullptr) group->Suspend();
  if (group_ != nullptr) {
    const RuleGroupConfig& old = group_->config();
    const int64_t written_at = snapshot().evaluated_at.value_or(now) - old.query_offset_ms;
    if (group != nullptr) {
      const int64_t next = Schedule(name_, group->config().interval_ms).After(now);
      orphans_.push_back(
          {group->TakeStateFrom(*group_), written_at, next - old.query_offset_ms, next});
      if (next_time_ && group->config().interval_ms != old.interval_ms) next_time_ = next;
    } else {
      // If the group was only renamed, it continues its series meanwhile.
      orphans_.push_back({group_->TakeOutputKeys(), written_at,
                          std::max(written_at + 1, now - old.query_offset_ms),
                          now + 2 * old.interval_ms});
      assigned_since_ = next_time_ = gap_since_ = std::nullopt;
    }
    if (orphans_.back().keys.empty()) orphans_.pop_back();
  }
  group_ = std::move(group);
  const MutexLock lock(mutex_);
  snapshot_.group = group_;
  snapshot_.runs_here = context_.assignment.IsAssignedHere(name_);
}

std::optional<int64_t> GroupRunner::Run() {
  const int64_t now = context_.clock.NowMs();
  std::optional<int64_t> next;
  if (group_ != nullptr) next = RunGroup(now);
  EndOrphans(now);
  for (const Orphans& orphans : orphans_) next = std::min(next.value_or(kMaxTime), orphans.due_at);
  return next;
}

GroupRunner::Snapshot GroupRunner::snapshot() const {
  const MutexLock lock(mutex_);
  return snapshot_;
}

int64_t GroupRunner::RunGroup(int64_t now) {
  const bool is_assigned = context_.assignment.IsAssignedHere(name_);
  {
    const MutexLock lock(mutex_);
    snapshot_.runs_here = is_assigned;
  }
  if (!is_assigned) {
    StandBy(now);
    return now + kRetryMs;
  }
  assigned_since_ = std::min(assigned_since_.value_or(now), now);
  if (now < *assigned_since_ + context_.handover_ms) return *assigned_since_ + context_.handover_ms;

  const Schedule times = schedule();
  if (!next_time_) {
    next_time_ = times.After(now);
    has_state_ = true;
    has_looked_for_gap_ = false;
  }
  group_->Restore(now, times, context_.store, context_.history, context_.notify);
  if (!has_looked_for_gap_) has_looked_for_gap_ = !IsOutage(FindGap(now));
  if (now >= *next_time_) {
    const int64_t time = times.AtOrBefore(now);
    context_.counters.missed_iterations +=
        static_cast<uint64_t>((time - *next_time_) / group_->config().interval_ms);
    next_time_ = times.After(time);
    Evaluate(time);
  }
  return has_looked_for_gap_ ? *next_time_ : std::min(*next_time_, now + kRetryMs);
}

void GroupRunner::StandBy(int64_t now) {
  assigned_since_ = next_time_ = gap_since_ = std::nullopt;
  if (!has_state_) return;
  group_->Suspend();
  // While the cluster gives no fresh answers, it may be that no node runs the group. This one then
  // keeps the alerts, so that they are renewed.
  const storage::Selector alerts = {
      storage::Matcher::Equal(std::string(storage::kNameLabel), std::string(kAlertsMetric))};
  if (IsOutage(context_.history.ReadLastSamples(alerts, {now, now}).status())) return;
  group_->Forget();
  has_state_ = false;
}

Status GroupRunner::FindGap(int64_t now) {
  const Schedule times = schedule();
  const int64_t tolerance_ms = std::max(kOutageToleranceMs, 2 * group_->config().interval_ms);
  SB_ASSIGN_OR_RETURN(const std::optional<int64_t> last,
                      group_->FindLastRecording(now - tolerance_ms, now, times, context_.history));
  if (!last) return OkStatus();
  // The last evaluation is done again, as it may have been cut short. That also tells which series
  // need a stale marker at the next.
  gap_since_ = std::min(gap_since_.value_or(*last), *last);
  refill_at_ = now + group_->RecordingWarmUpMs();
  SB_RETURN_IF_ERROR(FillGap(times.AtOrBefore(now)));
  if (gap_since_ == times.AtOrBefore(now)) gap_since_.reset();
  return OkStatus();
}

Status GroupRunner::FillGap(int64_t last) {
  const int64_t interval_ms = group_->config().interval_ms;
  const int64_t count = (last - gap_since_.value_or(last)) / interval_ms;
  return group_->Fill({last - std::min(count, kMaxFilledEvaluations) * interval_ms, last},
                      context_.store);
}

void GroupRunner::Evaluate(int64_t time) {
  const auto start = std::chrono::steady_clock::now();
  const int64_t lateness_ms = context_.clock.NowMs() - time;
  const size_t failures = group_->Evaluate(time, context_.store, context_.notify);
  const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
  ++context_.counters.iterations;
  context_.counters.evaluations += group_->config().rules.size();
  context_.counters.failures += failures;
  {
    const MutexLock lock(mutex_);
    snapshot_.evaluated_at = time;
    snapshot_.evaluation_seconds = taken.count();
    snapshot_.lateness_ms = lateness_ms;
  }
  constexpr int64_t kLogPeriodMs = 10 * kMinuteMs;
  if (failures > 0 && (!failures_logged_at_ || time - *failures_logged_at_ >= kLogPeriodMs)) {
    failures_logged_at_ = time;
    LogFailures();
  }
  if (group_->met_outage()) {
    gap_since_ = gap_since_.value_or(time - group_->config().interval_ms);
    refill_at_ = time + group_->RecordingWarmUpMs();
  } else if (gap_since_ && time >= refill_at_ && FillGap(time).ok()) {
    gap_since_.reset();
  }
}

void GroupRunner::LogFailures() {
  const RuleGroupConfig& config = group_->config();
  for (size_t i = 0; i < config.rules.size(); ++i) {
    const Status status = group_->StateOf(i).status;
    if (status.ok() || absl::IsCancelled(status)) continue;
    Log(Severity::kWarning, "{}: group {}, rule {} failed: {}", config.file, config.name,
        config.rules[i].name, MessageOf(status));
    // The other rules fail for the same reason.
    if (IsOutage(status)) return;
  }
}

void GroupRunner::EndOrphans(int64_t now) {
  for (auto orphans = orphans_.begin(); orphans != orphans_.end();) {
    if (now >= orphans->due_at) {
      if (!IsOutage(EndSeries(orphans->keys, orphans->written_at, orphans->stale_at, context_.store,
                              context_.history))) {
        orphans = orphans_.erase(orphans);
        continue;
      }
      orphans->due_at = now + kRetryMs;
    }
    ++orphans;
  }
}

}  // namespace silverback::server
