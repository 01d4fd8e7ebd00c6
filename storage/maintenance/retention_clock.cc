#include "silverback/storage/maintenance/retention_clock.h"

#include <algorithm>
#include <cstdlib>

#include "silverback/base/duration.h"
#include "silverback/base/logging.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/policy.h"

namespace silverback::storage {
namespace {

constexpr FileFormat kClockFormat{"SBck", 1};
constexpr int64_t kSavePeriodMs = 5 * kMinuteMs;

}  // namespace

int64_t RetentionTime::Cutoff(int64_t keep_ms) const {
  if (keep_ms == kForever) return kMinTime;
  return wall_ms - keep_ms - (since_jump_ms < keep_ms ? pending_jump_ms : 0);
}

Status RetentionClock::Load(DamageList& found) {
  const std::string path = folder_ + "/CLOCK";
  const StatusOr<Bytes> file = fs_.Read(path);
  if (absl::IsNotFound(file.status())) return OkStatus();
  SB_RETURN_IF_ERROR(file.status());
  const StatusOr<SingleFrame> frame = ReadSingleFrame(*file, kClockFormat, FrameKind::kClock);
  if (!frame.ok() && !absl::IsDataLoss(frame.status())) return WithContext(frame.status(), path);
  if (frame.ok() && frame->has_damaged_copy) found.push_back(Damage::OfOneCopy(path));
  ByteReader reader(frame.value_or(SingleFrame()).payload);
  const RetentionTime saved{reader.SignedVarint(), reader.SignedVarint(), reader.SignedVarint()};
  if (!reader.finished()) {
    found.push_back(
        {path, "it cannot be read, so the system clock is trusted as it is", std::nullopt});
    return OkStatus();
  }
  const MutexLock lock(mutex_);
  time_ = saved;
  MoveTo(clock_.NowMs(), 0, 3 * kSavePeriodMs);
  return OkStatus();
}

RetentionTime RetentionClock::Now() {
  const MutexLock lock(mutex_);
  const int64_t steady = clock_.SteadyMs();
  MoveTo(clock_.NowMs(), steady - std::exchange(read_at_, steady), kMinuteMs);
  return time_;
}

void RetentionClock::MoveTo(int64_t wall_ms, int64_t elapsed_ms, int64_t tolerance_ms) {
  const int64_t jump = wall_ms - std::exchange(time_.wall_ms, wall_ms) - elapsed_ms;
  time_.since_jump_ms += elapsed_ms;
  if (time_.since_jump_ms >= time_.pending_jump_ms) time_.pending_jump_ms = 0;
  if (std::abs(jump) <= tolerance_ms) return;
  time_.pending_jump_ms = std::max<int64_t>(time_.pending_jump_ms + jump, 0);
  save_at_ = read_at_;
  if (jump < 0) return;
  time_.since_jump_ms = 0;
  Log(Severity::kInfo,
      "the system clock is {} further on than the server has run; expiry does not count that yet",
      FormatDuration(jump / kSecondMs * kSecondMs));
}

void RetentionClock::SaveIfDue() {
  const RetentionTime time = Now();
  {
    const MutexLock lock(mutex_);
    if (read_at_ < save_at_) return;
    save_at_ = read_at_ + kSavePeriodMs;
  }
  Bytes payload;
  for (const int64_t field : {time.wall_ms, time.pending_jump_ms, time.since_jump_ms}) {
    PutSignedVarint(payload, field);
  }
  Status status = fs_.ReplaceSynced(folder_ + "/CLOCK",
                                    SingleFrameFile(kClockFormat, FrameKind::kClock, payload));
  if (status.ok()) status = fs_.SyncFolder(folder_);
  if (!status.ok()) Log(Severity::kWarning, "cannot save the time: {}", MessageOf(status));
}

}  // namespace silverback::storage
