#pragma once

#include <memory>
#include <string>
#include <vector>

#include "silverback/storage/database_state.h"
#include "silverback/storage/index/search.h"
#include "silverback/storage/maintenance/compactor.h"
#include "silverback/storage/read/series_source.h"
#include "silverback/storage/rollup/dry_run.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

// Stores the series of one data folder, and reads them. It starts no thread: add it to a running
// Maintenance to have its log synced and its files compacted. Thread-safe.
class Database final : public SeriesSource {
 public:
  // Returns once everything that was ever acknowledged can be read. The last three arguments must
  // outlive the database. Destroying it loses nothing, but leaves the log for the next Open to
  // replay, unless Close came first.
  static StatusOr<std::unique_ptr<Database>> Open(Options options, FileSystem& fs,
                                                  const Clock& clock, Maintenance& maintenance);

  // Stores the batch's valid samples and returns their number; the others are added to its
  // refusals. On success they are visible and in the log. After an error any of them may be stored.
  // It waits a while if samples come faster than they are sealed, or series faster than they end.
  StatusOr<uint64_t> Write(WriteBatch& batch);

  // Deletes the selected series' samples in `range`. On success the deletion is durable.
  StatusOr<Deletion> Delete(const Selector& selector, TimeRange range);
  // As a guard against slips, Delete takes only a selector that needs some label to be present.
  static Status CheckDeletable(const Selector& selector);

  // A replica follows a stream of changes: it calls Apply or Delete for those of one entry, and
  // then Advance. A restart that finds the position finds those changes too. It may also find some
  // later ones, which do no harm when they are applied again.
  //
  // Apply is like Write, but the node that took the samples has checked the clock and the quota.
  StatusOr<uint64_t> Apply(WriteBatch& batch);
  // If `commits` is false, the position is queued until the next log flush.
  Status Advance(Position position, bool commits = true);
  Position position() const { return state_.position.current(); }
  // The position as of the last SyncLog, which a power loss cannot undo.
  Position synced_position() const { return state_.position.synced(); }

  uint32_t shard_count() const override { return state_.folder.shard_count(); }
  StatusOr<SeriesPage> SelectInShard(uint32_t shard, const SeriesSearch& search) const override;
  StatusOr<SeriesSnapshot> Fetch(const SeriesLocator& series, FetchHints hints) const override;
  std::vector<std::string> WarningsFor(const Selector& selector, TimeRange range) const override {
    return state_.damage.WarningsFor(selector, range);
  }

  // Visits the series that SelectInShard would return, without collecting them.
  Status ForEachSeries(uint32_t shard, const Selector& selector, TimeRange range,
                       const Interrupt& interrupt, SeriesVisitor visit) const;
  Status SearchLabels(uint32_t shard, const LabelSearch& search, const Interrupt& interrupt) const;
  Status CountLabels(uint32_t shard, SeriesScope scope, LabelCountVisitor visit) const;
  // These two take a canonical key. The handle is empty if there is no such series, and may be if
  // the series has no data in `range`.
  StatusOr<SeriesHandle> Find(std::string_view key, TimeRange range = {}) const;
  bool IsLive(std::string_view key) const;
  SeriesSnapshot SnapshotSeries(const SeriesHandle& series, TimeRange range) const {
    return state_.shards[series.shard]->Snapshot(series, range);
  }

  // New policies take effect with the next compaction.
  void SetPolicies(Policies policies) { state_.SetPolicies(std::move(policies)); }
  std::shared_ptr<const Policies> policies() const { return state_.policies(); }
  // Reports what Compact would do under `policies`. The result has an entry for each policy, and a
  // last one for the series that match none.
  StatusOr<std::vector<PolicyEffect>> Preview(Policies policies, size_t max_keys,
                                              const Interrupt& interrupt = NeverInterrupt);
  RetentionTime retention_time() { return state_.retention_clock.Now(); }

  // Seals everything written so far, truncates the log, applies the policies, and merges the files.
  Status Compact() { return compactor_.CompactFully(); }
  // Makes a data folder with all that has been acknowledged, inside this one, and returns its path.
  // Without a name it is named after the time.
  StatusOr<std::string> CreateSnapshot(std::string name);

  // Maintenance calls the next four.
  Status SyncLog();
  Status CompactIfDue() { return compactor_.CompactIfDue(); }
  // Empties the log, so that the next Open has nothing to replay.
  Status Close() { return compactor_.EmptyLog(); }
  void ListStores(std::vector<ShardStore*>& out) const { state_.ListStores(out); }

  StorageStats Stats() const;
  void AddTo(StorageStats& stats) const { state_.AddTo(stats); }
  // It counts the ended series too.
  uint64_t series_count() const;
  const DamageRegistry& damage() const { return state_.damage; }
  // Returns an error while the log has failed, and writes are refused.
  Status write_status() const { return state_.log->status(); }

 private:
  Database(Options options, FileSystem& fs, const Clock& clock, Maintenance& maintenance,
           DataFolder folder)
      : state_(std::move(options), fs, clock, maintenance, std::move(folder)), compactor_(state_) {}

  Status WaitForRoom() const;
  // Waits a while if the quota is about to have room for series, and returns whether it now may.
  bool WaitOutShortage();
  // Admits the batch, appends it and queues it in the log. Returns how many samples were stored.
  StatusOr<uint64_t> Append(WriteBatch& batch, int64_t latest_time, NewSeries new_series);
  Status CommitLog();

  DatabaseState state_;
  Compactor compactor_;
};

}  // namespace silverback::storage
