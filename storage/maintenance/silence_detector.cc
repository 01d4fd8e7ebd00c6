#include "silverback/storage/maintenance/silence_detector.h"

#include "silverback/base/duration.h"

namespace silverback::storage {

// Ending a series too soon costs only a look-up when it returns. The usual time keeps hourly jobs
// live. When memory is used up, that look-up is better than refusing a new series, also during an
// import. But the series of a sender that merely lags must stay, or it would never catch up.
Silence SilenceDetector::Rule() const {
  constexpr int64_t kSilenceMs = 90 * kMinuteMs;
  constexpr int64_t kShortSilenceMs = 10 * kMinuteMs;
  const int64_t now = clock_.NowMs();
  if (quota_.HasUsedItsMemory()) return {now - kShortSilenceMs, now - kSilenceMs};
  return {now - kSilenceMs};
}

SilenceDetector::Count SilenceDetector::Update() {
  const MutexLock lock(mutex_);
  const int64_t now = clock_.SteadyMs();
  uint64_t live = 0;
  bool may_have_many = false;
  for (Shard* shard : shards_) {
    const size_t unwritten = shard->EndPeriodIfDue(now);
    const size_t of_shard = shard->live_series();
    may_have_many |= unwritten > 0 && unwritten >= of_shard / 4;
    live += of_shard;
  }

  const bool is_wanted = quota_.IsFull() && (!counted_at_ || now - *counted_at_ >= kSecondMs);
  if (is_wanted) counted_at_ = now;
  if ((is_wanted || may_have_many) && !checkpoints_fail_) {
    const Silence rule = Rule();
    uint64_t silent = 0;
    for (const Shard* shard : shards_) silent += shard->CountSilent(rule);
    SetSilent(silent);
  }
  return {silent_, live};
}

void SilenceDetector::Reset(bool checkpoints_fail) {
  const MutexLock lock(mutex_);
  checkpoints_fail_ = checkpoints_fail;
  SetSilent(0);
  counted_at_.reset();
}

void SilenceDetector::SetSilent(uint64_t silent) {
  quota_.AddSilent(static_cast<int64_t>(silent - std::exchange(silent_, silent)));
}

}  // namespace silverback::storage
