#include "silverback/storage/log/position_tracker.h"

#include <algorithm>

#include "silverback/storage/log/log_record.h"

namespace silverback::storage {

void PositionTracker::Restore(Position position) {
  MarkSynced(position);
  const MutexLock lock(mutex_);
  current_ = position;
}

Status PositionTracker::Advance(Position position, LogWriter& log) {
  const MutexLock lock(mutex_);
  SB_RETURN_IF_ERROR(log.status());
  log.Append(PositionRecord(position));
  current_ = position;
  return OkStatus();
}

PositionTracker::Rotation PositionTracker::Rotate(LogWriter& log) {
  const MutexLock lock(mutex_);
  return {log.Rotate(), current_};
}

Position PositionTracker::current() const {
  const MutexLock lock(mutex_);
  return current_;
}

void PositionTracker::MarkSynced(Position position) {
  const MutexLock lock(synced_mutex_);
  synced_ = std::max(synced_, position);
}

Position PositionTracker::synced() const {
  const MutexLock lock(synced_mutex_);
  return synced_;
}

}  // namespace silverback::storage
