#pragma once

#include <absl/functional/function_ref.h>
#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/storage/files/sealed_file.h"
#include "silverback/storage/log/log_record.h"
#include "silverback/storage/log/log_writer.h"
#include "silverback/storage/memory/series_table.h"
#include "silverback/storage/read/series_cursor.h"
#include "silverback/storage/rollup/retention_plan.h"
#include "silverback/storage/stats.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

// Whether an append may refuse a series that is not live.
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

// Says which series are silent, and so end at a checkpoint.
struct Silence {
  // A silent series has no sample after this time, and has gone unwritten for a whole period. The
  // second condition keeps it live while its history is being imported.
  int64_t since = kMinTime;
  // If set, a series with no sample after this time is silent even while it is being written.
  std::optional<int64_t> since_if_written = std::nullopt;
};

// One shard in RAM: the heads of its live series, and its sealed files. It knows no labels, which
// are SeriesRegistry's, and does no I/O; ShardStore makes it durable. Thread-safe, and no call
// holds the lock for long.
class Shard {
 public:
  explicit Shard(uint32_t number) : number_(number) {}

  uint32_t number() const { return number_; }
  // Hints that another thread holds the lock, so a call would have to wait.
  bool is_busy() const;

  // Gives a handle to each picked run whose fingerprint is that of a live series, and returns how
  // many it gave.
  size_t LookUp(std::span<WriteBatch::Run> runs, RunIndexes picked) const;
  // Stores the runs of live series, and queues their record in the log. It appends the other runs
  // to `not_live`, which must be empty, without a handle and with their fingerprint.
  //
  // Returns false, and stores nothing, if a sample must first be checked against the rollups. A
  // caller that has run RefuseOldSamples on the runs passes kMaxTime as their `oldest`.
  StatusOr<bool> TryAppend(const AdmittedRuns& admitted, LogWriter& log,
                           std::vector<uint32_t>& not_live);
  // The handle is empty if no live series has the fingerprint.
  SeriesHandle Find(const Fingerprint& fingerprint) const;
  // Deletes the series' samples in `range`, and queues a record in `log` unless that is null. The
  // handle of a live series must be current, and the files must not change meanwhile.
  Status Delete(std::span<const SeriesHandle> series, TimeRange range, LogWriter* log);

  // Tells for each series whether it may have data in `range`, as one that is not live may. Pass a
  // few hundred at a time.
  std::vector<bool> MayHaveData(std::span<const SeriesHandle> series, TimeRange range) const;
  // A series with tiers comes with its whole head, because its buckets reach beyond `range`.
  SeriesSnapshot Snapshot(const SeriesHandle& handle, TimeRange range) const;
  void AddTo(StorageStats& stats) const;
  size_t live_series() const;

  // What follows is for SeriesRegistry, ShardStore and recovery.

  struct Addition {
    SeriesHandle handle;
    Fingerprint fingerprint;
    TimeRange sealed_span;
  };
  // Series are added in two steps, so that they can be in the index before a write finds them. The
  // first gives each handle a slot. No series may be removed in between.
  void AllocateSlots(std::span<Addition> series);
  void Add(std::span<const Addition> series);
  // Removes those of the series that are live and have an empty head, and tells which they were.
  std::vector<bool> RemoveIfHeadIsEmpty(std::span<const SeriesHandle> series);
  void Remove(const SeriesHandle& series);

  // Calls `visit` under the lock with each series that is live, its index in `series`, and the span
  // of what it has in files.
  void VisitSeries(std::span<const SeriesHandle> series,
                   absl::FunctionRef<void(size_t, Series&, TimeRange& sealed_span)> visit);
  // Stores the samples of a log record. `slot_of` gives kNoSlot for a series that is not live.
  Status Replay(const LogRecord& record, absl::FunctionRef<uint32_t(SeriesId)> slot_of);

  // What a checkpoint takes from the head of a series.
  struct HeadCopy {
    std::vector<OwnedBlock::Ptr> closed;
    OwnedBlock::Ptr open;
    TimeRange span = kNoTimes;    // It covers these blocks, and all that the series has in files.
    bool starts_earlier = false;  // Whether these blocks have moved the start of the span.
    bool is_silent = false;
  };
  // First closes the open blocks that start by `sealed_until`, and those of silent series.
  std::vector<HeadCopy> CopyHeads(std::span<const SeriesHandle> series, int64_t sealed_until,
                                  Silence silence);

  // A period ends after five minutes, or once the shard has had several writes for each series. If
  // one ends now, this returns about how many series were not written in it.
  size_t EndPeriodIfDue(int64_t steady_ms);
  size_t CountSilent(Silence silence) const;

  // Between these two calls, TryAppend turns down the samples whose rollups `retention` may leave
  // without a source. If the checkpoint's outcome is uncertain, it goes on turning down all that
  // are so old, until one is certain.
  void BeginRetention(const Retention& retention);
  void EndRetention(bool is_uncertain);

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

  // By how many bytes the open histogram blocks have grown, less what a checkpoint has subtracted.
  // The size of the log is no measure of that, as such a block also holds its last histogram
  // decoded.
  uint64_t histogram_growth() const { return histogram_growth_; }
  void SubtractHistogramGrowth(uint64_t bytes) { histogram_growth_ -= bytes; }

 private:
  // How many series are being prefetched at once.
  static constexpr uint32_t kPrefetchDepth = 16;

  // These are the two steps of LookUp. The first takes runs off the front of `picked`.
  size_t LookUpInSlotOrder(std::span<WriteBatch::Run> runs, RunIndexes& picked) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  size_t LookUpByHash(std::span<WriteBatch::Run> runs, RunIndexes picked) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Replaces a handle that is missing or stale. Returns false if the run's series is not live.
  bool RenewHandle(WriteBatch& batch, WriteBatch::Run& run) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  bool NeedsRollupCheck(const AdmittedRuns& admitted) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Returns what SeriesHead::Append does.
  bool AppendHistogram(SeriesHead& head, int64_t time, const HistogramView& histogram)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  template <typename Reader>
  Status ReplayWith(ByteView body, absl::FunctionRef<uint32_t(SeriesId)> slot_of);
  bool IsSilent(uint32_t slot, Silence silence) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  SeriesHandle HandleOf(uint32_t slot) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return {table_[slot].id, slot, number_};
  }
  // Calls `visit` with each series and its slot under `mutex_`, which it releases now and then.
  void ForEachSeries(absl::FunctionRef<void(uint32_t, const Series&)> visit) const;

  const uint32_t number_;

  // Lock order: SeriesRegistry::mutex_, this one, and then LogWriter::mutex_.
  mutable Mutex mutex_;
  SeriesTable table_ ABSL_GUARDED_BY(mutex_);
  OpenTimes::StreamCache stream_cache_ ABSL_GUARDED_BY(mutex_);
  int64_t oldest_unsealed_ ABSL_GUARDED_BY(mutex_) = kMaxTime;
  int64_t newest_sealed_ ABSL_GUARDED_BY(mutex_) = kMinTime;
  std::shared_ptr<const Rollups> rollups_ ABSL_GUARDED_BY(mutex_) = std::make_shared<Rollups>();
  std::shared_ptr<const SealedFiles> sealed_ ABSL_GUARDED_BY(mutex_) =
      std::make_shared<SealedFiles>();

  uint32_t period_ ABSL_GUARDED_BY(mutex_) = 0;
  std::optional<int64_t> period_began_ ABSL_GUARDED_BY(mutex_);
  size_t runs_in_period_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t series_in_period_ ABSL_GUARDED_BY(mutex_) = 0;

  // Newer samples than these three need no check, whatever their series. They come from the states
  // of the series, from `applying_`, and from checkpoints whose outcome is uncertain.
  int64_t stored_horizon_ ABSL_GUARDED_BY(mutex_) = kMinTime;
  int64_t applying_horizon_ ABSL_GUARDED_BY(mutex_) = kMinTime;
  int64_t uncertain_horizon_ ABSL_GUARDED_BY(mutex_) = kMinTime;
  Retention applying_ ABSL_GUARDED_BY(mutex_);
  // Every write reads it, so it lies apart from what writes change.
  std::atomic<uint64_t> histogram_growth_ = 0;
};

}  // namespace silverback::storage
