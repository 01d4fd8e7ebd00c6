#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/storage/files/sealed_file.h"
#include "silverback/storage/log/log_writer.h"
#include "silverback/storage/memory/series_table.h"
#include "silverback/storage/read/series_source.h"
#include "silverback/storage/series/label_index.h"
#include "silverback/storage/series/series_quota.h"
#include "silverback/storage/stats.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

class LogRecordBuilder;

// Whether an append may refuse a series that the shard does not have yet.
enum class NewSeries : uint8_t {
  kIfQuotaAllows,
  // Every replica of a shard must store the same, so a cluster checks quotas before it replicates.
  kAlways,
};

// The runs that admission has passed for one shard.
struct AdmittedRuns {
  WriteBatch& batch;
  RunIndexes picked;
  int64_t oldest;  // No sample is older.
  NewSeries new_series;
  bool are_in_cache = false;  // If set, their series need no prefetching.
};

// One shard in RAM: its series, their heads, its label index and its sealed files. It does no I/O;
// ShardStore makes it durable. Thread-safe, and no call holds the lock for long.
class Shard {
 public:
  Shard(uint32_t number, SeriesQuota& quota) : number_(number), quota_(quota) {}
  // Takes its series out of the quota.
  ~Shard();

  uint32_t number() const { return number_; }
  // Hints that another thread holds the lock, so a call would have to wait.
  bool is_busy() const;

  // Gives a handle to each picked run whose key is, byte for byte, that of a known series, and
  // returns how many it gave. The runs have their `table_hash`.
  size_t LookUp(std::span<WriteBatch::Run> runs, RunIndexes picked) const;

  // Stores the runs, adding the series that are new, and queues their records in the log in the
  // same order. Returns false, and stores nothing, if a sample is at or before the horizon. A
  // caller that has run RefuseOldSamples on the runs passes kMaxTime as their `oldest`.
  StatusOr<bool> TryAppend(const AdmittedRuns& admitted, LogWriter& log);

  // Takes a canonical key. The handle is empty if there is no such series.
  SeriesHandle Find(std::string_view key) const;
  // The horizon is the newest time that a policy has affected or may affect. A write at or before
  // it must be checked against the rollups.
  void RaiseHorizon(int64_t time);

  // Deletes the series' samples in `range`, and queues a record in `log` unless that is null.
  Status Delete(std::span<const SeriesHandle> series, TimeRange range, LogWriter* log);

  Status Select(const Selector& selector, const Interrupt& interrupt,
                std::vector<SeriesRef>& found) const;
  // Removes from `found` the series that have no block in `range`.
  void KeepOverlapping(TimeRange range, std::vector<SeriesRef>& found) const;
  // No series is added or removed during the visit.
  void ForEachLabel(LabelIndex::LabelVisitor visit) const;
  // The snapshot is empty if the series is gone. A series with tiers comes with its whole head,
  // because its buckets reach beyond `range`.
  SeriesSnapshot Snapshot(const SeriesHandle& handle, TimeRange range) const;
  void AddTo(StorageStats& stats) const;
  size_t series_count() const;

  // What follows is for ShardStore and recovery.

  // Calls `visit` under the lock with each series that still exists, and its index in `series`.
  void VisitSeries(std::span<const SeriesHandle> series,
                   absl::FunctionRef<void(size_t, Series&)> visit);
  // Returns the series with ids below `end`, in the order of their ids.
  std::vector<SeriesHandle> SeriesBelow(SeriesId end) const;
  // Removes the series, unless it has samples that are not sealed.
  bool RemoveIfHeadIsEmpty(const SeriesHandle& handle);
  // Adds a series under the id that it had. A series with the same key is one that was deleted
  // whole and then written again, so the older entry is removed.
  SeriesHandle Restore(SeriesId id, std::string_view key);

  // Stores the samples of a log record. `slot_of` gives kNoSlot for a series that is gone.
  Status Replay(ByteView logged_samples, absl::FunctionRef<uint32_t(SeriesId)> slot_of);

  SeriesId next_series_id() const;
  void ReserveSeriesIdsBelow(SeriesId id);

  std::shared_ptr<const SealedFiles> sealed() const;
  std::shared_ptr<const Rollups> rollups() const;
  void Publish(SealedFiles files, Rollups rollups);
  // Visits each sealed file with the step of its tier, or kRawStep.
  void ForEachFile(absl::FunctionRef<void(int64_t, const SealedFile&)> visit) const;

  // No sample that is not sealed is older than this.
  int64_t oldest_unsealed() const;
  void LowerOldestUnsealed(int64_t time);
  // Returns oldest_unsealed() and resets it, so that a checkpoint can compute it anew.
  int64_t TakeOldestUnsealed();

 private:
  // How many series are being prefetched at once.
  static constexpr uint32_t kPrefetchDepth = 16;

  // These are the two steps of LookUp. The first takes runs off the front of `picked`.
  size_t LookUpInSlotOrder(std::span<WriteBatch::Run> runs, RunIndexes& picked) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  size_t LookUpByHash(std::span<WriteBatch::Run> runs, RunIndexes picked) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  SeriesHandle Add(SeriesId id, std::string_view key) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Leaves the run empty if the quota refuses its series.
  void FindOrAdd(const AdmittedRuns& admitted, WriteBatch::Run& run, LogRecordBuilder& records)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Remove(uint32_t slot) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  SeriesHandle HandleOf(uint32_t slot) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return {table_[slot].id, slot, number_};
  }
  void DeleteSealed(std::span<const SeriesId> ids, TimeRange range)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  // Calls `visit` with each series and its slot under `mutex_`, which it releases now and then.
  void ForEachSeries(absl::FunctionRef<void(uint32_t, const Series&)> visit) const;

  // These two read under `index_mutex_` what is declared as guarded by `mutex_`. The analysis is
  // off because it has no way to say "either mutex". The caller must not touch a series' head.
  const SeriesTable& indexed_table() const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(index_mutex_) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    return table_;
  }
  SeriesId first_unindexed_id() const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(index_mutex_) ABSL_NO_THREAD_SAFETY_ANALYSIS {
    return next_id_;
  }

  const uint32_t number_;
  SeriesQuota& quota_;

  // Series are added and removed, and `next_id_` changes, under both mutexes. A selection therefore
  // needs only `index_mutex_`, and does not stop writes to known series.
  // Lock order: mutex_, index_mutex_, and then that of the quota or LogWriter::mutex_.
  mutable Mutex mutex_;
  mutable Mutex index_mutex_ ABSL_ACQUIRED_AFTER(mutex_);
  SeriesTable table_ ABSL_GUARDED_BY(mutex_);
  OpenTimes::StreamCache stream_cache_ ABSL_GUARDED_BY(mutex_);
  LabelIndex index_ ABSL_GUARDED_BY(index_mutex_);
  SeriesId next_id_ ABSL_GUARDED_BY(mutex_) = 1;
  int64_t oldest_unsealed_ ABSL_GUARDED_BY(mutex_) = kMaxTime;
  int64_t horizon_ ABSL_GUARDED_BY(mutex_) = kMinTime;
  int64_t newest_sealed_ ABSL_GUARDED_BY(mutex_) = kMinTime;
  std::shared_ptr<const Rollups> rollups_ ABSL_GUARDED_BY(mutex_) = std::make_shared<Rollups>();
  std::shared_ptr<const SealedFiles> sealed_ ABSL_GUARDED_BY(mutex_) =
      std::make_shared<SealedFiles>();
};

}  // namespace silverback::storage
