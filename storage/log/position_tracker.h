#pragma once

#include "silverback/base/mutex.h"
#include "silverback/storage/log/log_writer.h"
#include "silverback/storage/position.h"

namespace silverback::storage {

// Keeps the position of a database that follows a stream in step with its log. Thread-safe.
class PositionTracker {
 public:
  struct Rotation {
    StatusOr<uint64_t> segment;  // The number of the new segment.
    Position position;           // The last position in the earlier segments.
  };

  // Takes the position that recovery has read from the disk.
  void Restore(Position position);

  // Queues a record of the position in the log.
  Status Advance(Position position, LogWriter& log);
  Rotation Rotate(LogWriter& log);
  Position current() const;

  // Call it once the log is synced past the record of `position`.
  void MarkSynced(Position position);
  // The last position that a power loss cannot undo. It never waits for the disk.
  Position synced() const;

 private:
  // It is held during a rotation, which syncs the log. Lock order: this one, then the log's.
  mutable Mutex mutex_;
  Position current_ ABSL_GUARDED_BY(mutex_);

  mutable Mutex synced_mutex_;
  Position synced_ ABSL_GUARDED_BY(synced_mutex_);
};

}  // namespace silverback::storage
