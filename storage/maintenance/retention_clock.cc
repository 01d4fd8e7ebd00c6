#include "silverback/storage/maintenance/retention_clock.h"

#include <algorithm>
#include <cstdlib>

#include "silverback/base/duration.h"
#include "silverback/base/logging.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/policy.h"

namespace silverback::storage {
namespace {

constexpr FileFormat kClockFormat{"SBck", 2};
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
  // Version 1 ends here.
  const int64_t set_back_ms = reader.empty() ? 0 : reader.SignedVarint();
  const int64_t former_lead_ms = reader.empty() ? 0 : reader.SignedVarint();
  if (!reader.finished()) {
    found.push_back(
        {path, "it cannot be read, so the system clock is trusted as it is", std::nullopt});
    return OkStatus();
  }
  const MutexLock lock(mutex_);
  time_ = saved;
  set_back_ms_ = set_back_ms;
  former_lead_ms_ = former_lead_ms;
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
  Run(elapsed_ms);
  if (std::abs(jump) <= tolerance_ms) return;
  save_at_ = read_at_;
  const int64_t ahead = time_.pending_jump_ms + jump;
  time_.pending_jump_ms = std::max<int64_t>(ahead, 0);
  if (ahead < 0) {
    // The cap lets a small step back be forgotten soon, however long the server had run.
    if (set_back_ms_ == 0) former_lead_ms_ = std::min(time_.since_jump_ms, -ahead);
    set_back_ms_ -= ahead;
  }
  if (jump < 0) return;
  time_.since_jump_ms = 0;
  Run(0);
  if (time_.pending_jump_ms <= tolerance_ms) return;
  Log(Severity::kInfo,
      "the system clock is {} further on than the server has run; expiry does not count that yet",
      FormatDuration(std::min(jump, time_.pending_jump_ms) / kSecondMs * kSecondMs));
}

void RetentionClock::Run(int64_t elapsed_ms) {
  time_.since_jump_ms += elapsed_ms;
  const bool has_returned = time_.pending_jump_ms > set_back_ms_ / 2;
  former_lead_ms_ += has_returned ? elapsed_ms : -elapsed_ms;
  int64_t trusted = former_lead_ms_ >= 0 ? std::min(time_.pending_jump_ms, set_back_ms_) : 0;
  if (time_.since_jump_ms >= time_.pending_jump_ms - trusted) trusted = time_.pending_jump_ms;
  time_.pending_jump_ms -= trusted;
  set_back_ms_ = std::max<int64_t>(set_back_ms_ - trusted, 0);
  // From here on, a return to the former time would wait as long as any other.
  if (-former_lead_ms_ >= set_back_ms_) set_back_ms_ = 0;
  if (set_back_ms_ == 0) former_lead_ms_ = 0;
}

void RetentionClock::SaveIfDue() {
  Now();
  Bytes payload;
  {
    const MutexLock lock(mutex_);
    if (read_at_ < save_at_) return;
    save_at_ = read_at_ + kSavePeriodMs;
    for (const int64_t field : {time_.wall_ms, time_.pending_jump_ms, time_.since_jump_ms,
                                set_back_ms_, former_lead_ms_}) {
      PutSignedVarint(payload, field);
    }
  }
  Status status = fs_.ReplaceSynced(folder_ + "/CLOCK",
                                    SingleFrameFile(kClockFormat, FrameKind::kClock, payload));
  if (status.ok()) status = fs_.SyncFolder(folder_);
  if (!status.ok()) Log(Severity::kWarning, "cannot save the time: {}", MessageOf(status));
}

}  // namespace silverback::storage
