#pragma once

#include <absl/container/flat_hash_map.h>
#include <atomic>
#include <span>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/storage/index/index_snapshot.h"
#include "silverback/storage/index/segment_writer.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/series/series_quota.h"

namespace silverback::storage {

// Knows the labels of every series of a shard, and which of them are live. Series are created,
// return, end and are dropped only here, which keeps the series table, the index and the quota in
// step. Writes to live series and readers of a snapshot never wait for it.
//
// Thread-safe, but only one caller at a time may take series out or replace the segments.
class SeriesRegistry {
 public:
  SeriesRegistry(Shard& shard, SeriesQuota& quota);
  // Takes its series out of the quota.
  ~SeriesRegistry();

  IndexSnapshot snapshot() const;
  // See Database::Find.
  StatusOr<SeriesHandle> Find(std::string_view key, TimeRange range) const;
  // Returns the sorted ids of the live series that a segment has too.
  std::vector<SeriesId> returned() const;
  uint64_t series_count() const;
  size_t memory_bytes() const;

  // Hold it to keep series from becoming live, and from ceasing to be.
  Mutex& mutex() ABSL_LOCK_RETURNED(mutex_) { return mutex_; }

  enum class IfFull : uint8_t { kLeave, kRefuse };
  // Makes the series of the runs live, under the ids that they had if they have ended, and queues
  // their record in the log. Returns false if it has left out some for which the quota has no room.
  // To refuse them instead is an error while the shortage is passing.
  StatusOr<bool> Add(const AdmittedRuns& admitted, IfFull if_full, LogWriter& log)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // If the series has returned since it was selected, this gives its new handle.
  SeriesHandle Renew(const SeriesHandle& series) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Forgets series that were found to have no data, except those that have been written since.
  // Returns the sorted ids of those that it forgot.
  std::vector<SeriesId> Drop(std::span<const SeriesHandle> series);

  // A checkpoint saves the series as they are at its start.
  struct CheckpointStart {
    IndexSnapshot index;
    SeriesId next_id;
    std::vector<SeriesToRemove> returned;
    uint64_t version;  // It differs from an earlier one if the live series do.
  };
  CheckpointStart StartCheckpoint();
  // Returns the sorted ids of the series that were dropped since the last checkpoint.
  std::vector<SeriesId> dropped() const;
  // Call it after the commit. Each of the `ended` series leaves RAM, unless it has been written
  // since; it then counts as having returned.
  void FinishCheckpoint(const CheckpointStart& start, SegmentFiles segments,
                        std::span<const SeriesHandle> ended);
  // Those of the `removed` series that have just returned are from now on only live.
  void ReplaceSegments(SegmentFiles segments, std::span<const SeriesToRemove> removed = {});

  // What follows is for recovery.

  // Makes all the series of a series file live, with their spans extended to `sealed_since`.
  // Returns their handles. No series may have been restored in another way.
  std::vector<SeriesHandle> RestoreAll(const Segment& series, int64_t sealed_since);
  // Makes a series live under the id that it had. `file_number` names the segment that has it too,
  // or is 0. A live series with the same key was deleted whole before this one came, and is
  // dropped.
  SeriesHandle Restore(SeriesId id, std::string_view key, TimeRange sealed_span,
                       uint64_t file_number);
  // Call it after Restore, before anything takes a snapshot.
  void FinishRestoring();
  void ReserveIdsBelow(SeriesId id);

 private:
  struct Returned {
    uint32_t slot;
    uint64_t file_number;
  };
  struct Newcomer;

  StatusOr<std::vector<Newcomer>> Identify(const AdmittedRuns& admitted) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // These two require that the quota counts the series already. `add_to_index` gets the position of
  // each, once its handle has a slot.
  std::vector<Shard::Addition> MakeLive(std::span<const Newcomer> series)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Insert(std::span<Shard::Addition> series,
              absl::FunctionRef<void(LiveIndex&, size_t)> add_to_index)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Takes series that have left the table out of the quota, and marks them in `next`.
  void MarkLeft(std::span<const SeriesId> ids, IndexSnapshot& next)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Forget(std::span<const SeriesId> live, std::vector<SeriesId> ended)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RebuildIfSparse();
  void Publish(IndexSnapshot next) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Shard& shard_;
  SeriesQuota& quota_;

  // It may be held while a segment is read. Lock order: ShardStore::mutex_, this one, the shard's.
  mutable Mutex mutex_;
  std::shared_ptr<LiveIndex> live_ ABSL_GUARDED_BY(mutex_);
  SeriesId next_id_ ABSL_GUARDED_BY(mutex_) = 1;
  uint64_t version_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::flat_hash_map<SeriesId, Returned> returned_ ABSL_GUARDED_BY(mutex_);
  std::atomic<size_t> returned_count_ = 0;
  std::vector<SeriesId> dropped_ ABSL_GUARDED_BY(mutex_);
  std::vector<SeriesId> superseded_
      ABSL_GUARDED_BY(mutex_);  // Restore has taken them out of the table.

  mutable Mutex snapshot_mutex_ ABSL_ACQUIRED_AFTER(mutex_);
  IndexSnapshot snapshot_ ABSL_GUARDED_BY(snapshot_mutex_);
};

}  // namespace silverback::storage
