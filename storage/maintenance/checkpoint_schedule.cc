#include "silverback/storage/maintenance/checkpoint_schedule.h"

#include <algorithm>
#include <cstdlib>

#include "silverback/base/clock.h"
#include "silverback/codecs/block_cut.h"

namespace silverback::storage {
namespace {

// A window stays open this long after its end, for the samples that senders still hold.
constexpr int64_t kGraceMs = 5 * kMinuteMs;
constexpr int64_t kRetryPauseMs = 2 * kSecondMs;
// Backfill and deletions can go on for ever, so their checkpoints get a hundredth of the time.
constexpr int64_t kPauseFactor = 100;
constexpr int64_t kMinPauseMs = 30 * kSecondMs;
constexpr int64_t kMaxPauseMs = 15 * kMinuteMs;

}  // namespace

CheckpointSchedule::CheckpointSchedule(int64_t now, uint64_t max_log_bytes)
    : max_log_bytes_(max_log_bytes),

      last_began_(now),
      last_ended_(now) {}

int64_t CheckpointSchedule::Cutoff(int64_t now) {
  return (WindowOf(now - kGraceMs) - 1) * kWindowMs;
}

bool CheckpointSchedule::IsDue(int64_t now, const Backlog& backlog) const {
  // The difference is absolute, so that a clock that was set back does not stop checkpoints.
  const int64_t idle = std::abs(now - last_ended_);
  if (last_failed_) return idle >= kRetryPauseMs;
  if (backlog.log_failed || backlog.policies_changed || backlog.needs_repair ||
      backlog.needs_migration || HasLongLog(backlog))
    return true;

  const bool can_seal = backlog.oldest_unsealed <= Cutoff(now);
  if ((can_seal || backlog.has_policies) && Cutoff(now) != Cutoff(last_began_)) return true;
  const int64_t pause =
      std::clamp((last_ended_ - last_began_) * kPauseFactor, kMinPauseMs, kMaxPauseMs);
  return (can_seal || backlog.has_deletions || backlog.has_silent_series) && idle >= pause;
}

// The limit grows with the series, because a checkpoint spends time on each, however few samples it
// has.
bool CheckpointSchedule::HasLongLog(const Backlog& backlog) const {
  constexpr double kSeriesPerLog = 100'000;
  return static_cast<double>(backlog.log_bytes) >=
         static_cast<double>(max_log_bytes_) *
             std::max(1.0, static_cast<double>(backlog.series) / kSeriesPerLog);
}

void CheckpointSchedule::RecordAttempt(int64_t began, int64_t ended, bool succeeded) {
  last_began_ = began;
  last_ended_ = ended;
  last_failed_ = !succeeded;
}

}  // namespace silverback::storage
