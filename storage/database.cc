#include "silverback/storage/database.h"

#include <thread>

#include "silverback/storage/admission.h"
#include "silverback/storage/read/shard_search.h"
#include "silverback/storage/recovery/database_recovery.h"
#include "silverback/storage/series/key_hash.h"

namespace silverback::storage {

StatusOr<std::unique_ptr<Database>> Database::Open(Options options, FileSystem& fs,
                                                   const Clock& clock, Maintenance& maintenance) {
  DamageList found;
  SB_ASSIGN_OR_RETURN(DataFolder folder,
                      DataFolder::Open(fs, options.data_dir, options.shard_count, found));
  std::unique_ptr<Database> database(
      new Database(std::move(options), fs, clock, maintenance, std::move(folder)));
  SB_RETURN_IF_ERROR(RecoverDatabase(database->state_, std::move(found)));
  // Reads need no repair, so a failure here does not stop the server.
  if (database->state_.needs_repair) maintenance.CompactIfDue(*database);
  return database;
}

StatusOr<uint64_t> Database::Write(WriteBatch& batch) {
  SB_RETURN_IF_ERROR(WaitForRoom());
  SB_ASSIGN_OR_RETURN(const uint64_t stored, Append(batch, state_.options.LatestTime(state_.clock),
                                                    NewSeries::kIfQuotaAllows));
  SB_RETURN_IF_ERROR(CommitLog());
  state_.maintenance.activity().CountWrite(stored, batch.refusals);
  return stored;
}

StatusOr<uint64_t> Database::Apply(WriteBatch& batch) {
  SB_RETURN_IF_ERROR(WaitForRoom());
  return Append(batch, kMaxTime, NewSeries::kAlways);
}

Status Database::Advance(Position position, bool commits) {
  SB_RETURN_IF_ERROR(state_.position.Advance(position, *state_.log));
  return commits ? CommitLog() : OkStatus();
}

Status Database::WaitForRoom() const {
  constexpr std::chrono::milliseconds kPause(10);
  constexpr int kMaxPauses = 1000;
  // Only the background jobs make room.
  if (!state_.maintenance.is_running()) return OkStatus();
  const MemoryGovernor& governor = state_.maintenance.governor();
  for (int pauses = 0; governor.MustStallWrites(state_.MemoryPressure()); ++pauses) {
    SB_RETURN_IF_ERROR(state_.log->status());
    if (pauses == kMaxPauses) {
      return Error(StatusCode::kUnavailable,
                   "samples come faster than they can be sealed within --memory-limit; try again");
    }
    std::this_thread::sleep_for(kPause);
  }
  return OkStatus();
}

bool Database::WaitOutShortage() {
  constexpr std::chrono::milliseconds kPause(10);
  constexpr int kMaxPauses = 500;
  const SeriesQuota& quota = state_.maintenance.quota();
  state_.silence.Update();
  if (!quota.IsPassing(RefusalReason::kMemoryLimit)) return !quota.IsFull();

  if (!state_.maintenance.is_running()) state_.maintenance.CompactIfDue(*this);
  for (int pauses = 0; quota.IsPassing(RefusalReason::kMemoryLimit) && quota.IsFull(); ++pauses) {
    if (pauses == kMaxPauses || !state_.maintenance.is_running()) return false;
    std::this_thread::sleep_for(kPause);
  }
  return true;
}

StatusOr<uint64_t> Database::Append(WriteBatch& batch, int64_t latest_time, NewSeries new_series) {
  const Retention retention = state_.CurrentRetention();
  Admission admission(batch, {latest_time, retention, shard_count(), state_.shards});
  while (admission.NextSlice()) {
    SB_RETURN_IF_ERROR(admission.ForEachShard([&](uint32_t shard, RunIndexes picked) {
      return state_.stores[shard]->Append(
          {batch, picked, admission.oldest(), new_series, admission.was_looked_up()}, retention,
          *state_.log, [this] { return WaitOutShortage(); });
    }));
  }
  uint64_t stored = 0;
  for (const WriteBatch::Run& run : batch.runs) stored += run.size();
  return stored;
}

Status Database::CommitLog() {
  return state_.options.sync == SyncMode::kAlways ? state_.log->Sync() : state_.log->Flush();
}

Status Database::SyncLog() {
  // A replay holds one segment in memory at a time.
  constexpr uint64_t kMaxSegmentBytes = uint64_t{16} << 20;
  LogWriter& log = *state_.log;
  const Position position = state_.position.current();
  SB_RETURN_IF_ERROR(log.current_segment_bytes() >= kMaxSegmentBytes ? log.Rotate().status()
                                                                     : log.Sync());
  state_.position.MarkSynced(position);
  return OkStatus();
}

Status Database::CheckDeletable(const Selector& selector) {
  if (HasNonEmptyMatcher(selector)) return OkStatus();
  return Invalid(
      "the selector needs no label to be present, so it may match far more than was meant; to "
      "delete from every series, use {{__name__=~\".+\"}}");
}

StatusOr<Deletion> Database::Delete(const Selector& selector, TimeRange range) {
  SB_RETURN_IF_ERROR(CheckDeletable(selector));
  // A deletion must not be both in a checkpoint's files and in the log after it. A replay would
  // then miss raw samples that the checkpoint has expired, and delete their buckets whole.
  const MutexLock lock(compactor_.mutex());
  Deletion outcome;
  for (const auto& store : state_.stores) {
    const Status status = store->Delete(selector, range, *state_.log, outcome);
    if (outcome.series > 0) state_.has_deletions = true;
    SB_RETURN_IF_ERROR(status);
  }
  SB_RETURN_IF_ERROR(state_.log->Sync());
  return outcome;
}

StatusOr<SeriesPage> Database::SelectInShard(uint32_t shard, const SeriesSearch& search) const {
  SeriesPageBuilder page(search);
  const ShardStore& store = *state_.stores[shard];
  const auto add = [&](const SeriesHandle& series, std::string_view key) {
    return page.Add(series, key);
  };
  SB_RETURN_IF_ERROR(ShardSearch(store.shard(), store.registry().snapshot(), search.interrupt)
                         .ForEachSeries(search.selector, search.range, add, search.projection));
  return std::move(page).Finish();
}

StatusOr<SeriesSnapshot> Database::Fetch(const SeriesLocator& series, FetchHints hints) const {
  if (hints.scope == FetchHints::Scope::kAndSampleBefore) hints.range.first = kMinTime;
  return SnapshotSeries(std::get<SeriesHandle>(series), hints.range);
}

Status Database::ForEachSeries(uint32_t shard, const Selector& selector, TimeRange range,
                               const Interrupt& interrupt, SeriesVisitor visit) const {
  const ShardStore& store = *state_.stores[shard];
  return ShardSearch(store.shard(), store.registry().snapshot(), interrupt)
      .ForEachSeries(selector, range, visit);
}

Status Database::SearchLabels(uint32_t shard, const LabelSearch& search,
                              const Interrupt& interrupt) const {
  const ShardStore& store = *state_.stores[shard];
  return ShardSearch(store.shard(), store.registry().snapshot(), interrupt).SearchLabels(search);
}

Status Database::CountLabels(uint32_t shard, SeriesScope scope, LabelCountVisitor visit) const {
  const ShardStore& store = *state_.stores[shard];
  const IndexSnapshot index = store.registry().snapshot();
  const Interrupt never = NeverInterrupt;
  const ShardSearch search(store.shard(), index, never);
  SB_RETURN_IF_ERROR(search.CountLiveLabels(visit));
  return scope == SeriesScope::kLive ? OkStatus()
                                     : search.CountEndedLabels(store.registry().returned(), visit);
}

StatusOr<SeriesHandle> Database::Find(std::string_view key, TimeRange range) const {
  return state_.stores[ShardOf(key, shard_count())]->registry().Find(key, range);
}

bool Database::IsLive(std::string_view key) const {
  return !state_.shards[ShardOf(key, shard_count())]->Find(Fingerprint::Of(key)).empty();
}

StatusOr<std::vector<PolicyEffect>> Database::Preview(Policies policies, size_t max_keys,
                                                      const Interrupt& interrupt) {
  std::vector<PolicyEffect> effects(policies.size() + 1);
  const Retention retention{std::make_shared<Policies>(std::move(policies)), retention_time()};
  for (const auto& store : state_.stores)
    SB_RETURN_IF_ERROR(AddEffects(store->shard(), store->registry().snapshot(), retention, max_keys,
                                  interrupt, effects));
  return effects;
}

StatusOr<std::string> Database::CreateSnapshot(std::string name) {
  const MutexLock lock(compactor_.mutex());
  SB_ASSIGN_OR_RETURN(name, SnapshotName(std::move(name), state_.clock.NowMs()));
  SB_ASSIGN_OR_RETURN(const uint64_t segment, state_.log->Rotate());
  return state_.folder.Snapshot(state_.fs, name, segment);
}

StorageStats Database::Stats() const {
  StorageStats stats;
  AddTo(stats);
  return stats;
}

uint64_t Database::series_count() const {
  uint64_t count = 0;
  for (const auto& store : state_.stores) count += store->registry().series_count();
  return count;
}

}  // namespace silverback::storage
