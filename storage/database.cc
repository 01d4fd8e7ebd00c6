#include "silverback/storage/database.h"

#include <algorithm>
#include <set>

#include "silverback/base/logging.h"
#include "silverback/base/parallel.h"
#include "silverback/storage/series/series_key.h"
#include "silverback/storage/write_path.h"

namespace silverback::storage {
namespace {

// A replay holds one segment in memory at a time.
constexpr uint64_t kLogSegmentBytes = uint64_t{16} << 20;

// In the background, ingest and queries keep most of the cores.
size_t BackgroundThreads() { return std::max<size_t>(CoreCount() / 4, 1); }

}  // namespace

StatusOr<std::unique_ptr<Database>> Database::Open(Options options, FileSystem& fs,
                                                   const Clock& clock,
                                                   std::shared_ptr<Commons> commons) {
  if (!commons) commons = std::make_shared<Commons>(options, /*is_advisory=*/false);
  Damages found;
  SB_ASSIGN_OR_RETURN(DataFolder folder,
                      DataFolder::Open(fs, options.data_dir, options.shard_count, found));
  std::unique_ptr<Database> database(
      new Database(std::move(options), fs, clock, std::move(folder), std::move(commons)));
  SB_RETURN_IF_ERROR(database->Recover(std::move(found)));
  if (database->options_.background) database->StartBackgroundJobs();
  return database;
}

Database::Database(Options options, FileSystem& fs, const Clock& clock, DataFolder folder,
                   std::shared_ptr<Commons> commons)
    : options_(std::move(options)),
      fs_(fs),
      clock_(clock),
      folder_(std::move(folder)),
      ledger_(fs, options_.data_dir),
      commons_(std::move(commons)),
      governor_(options_.memory, commons_->quota),
      retention_clock_(fs, options_.data_dir, clock),
      schedule_(clock.NowMs(), options_.max_log_bytes) {
  for (uint32_t shard = 0; shard < shard_count(); ++shard) {
    stores_.push_back(std::make_unique<ShardStore>(shard, fs, folder_.ShardPath(shard),
                                                   options_.codec, commons_->quota));
    shards_.push_back(&stores_.back()->shard());
  }
  ++commons_->databases;
}

Database::~Database() {
  if (!commons_->quota.is_advisory()) return;
  --commons_->databases;
  for (Shard* shard : shards_) shard->LeaveQuota();
}

void Database::StartBackgroundJobs() {
  // The log reports its own failure, once.
  sync_thread_ = RunPeriodically(std::chrono::seconds(1), [this] { SyncLog().IgnoreError(); });
  memory_thread_ = RunPeriodically(std::chrono::milliseconds(50), [this] { RelieveMemory(); });
  maintenance_thread_ =
      RunPeriodically(std::chrono::milliseconds(100), [this] { MaintainAndReport(); });
}

void Database::MaintainAndReport() {
  if (const Status status = Maintain(); !status.ok()) {
    ++commons_->activity.maintenance_failures;
    Log(Severity::kError, "sealing or merging failed, and will be tried again: {}",
        MessageOf(status));
  }
}

void Database::RelieveMemory(std::span<Database* const> databases) {
  std::vector<ShardStore*> stores;
  for (const Database* database : databases) {
    for (const auto& store : database->stores_) stores.push_back(store.get());
  }
  if (!databases.empty()) databases[0]->governor_.Relieve(stores);
}

Status Database::AwaitRoom() const {
  constexpr std::chrono::milliseconds kPause(10);
  constexpr int kMaxPauses = 1000;
  for (int pauses = 0; governor_.MustHoldWriters(LogPressure()); ++pauses) {
    SB_RETURN_IF_ERROR(log_->status());
    if (pauses == kMaxPauses) {
      return Error(StatusCode::kUnavailable,
                   "samples come faster than they can be sealed within --memory-limit; try again");
    }
    std::this_thread::sleep_for(kPause);
  }
  return OkStatus();
}

int64_t Database::LatestTime() const { return options_.LatestTime(clock_); }

StatusOr<uint64_t> Database::Store(WriteBatch& batch, int64_t latest_time) {
  const auto append_old = [&](uint32_t shard, Shard::RunIndexes picked) {
    return stores_[shard]->AppendOld(batch, picked, CurrentRetention(), *log_);
  };
  return StoreBatch(batch, latest_time, shards_, *log_, append_old);
}

StatusOr<uint64_t> Database::Write(WriteBatch& batch) {
  if (options_.background) SB_RETURN_IF_ERROR(AwaitRoom());
  SB_ASSIGN_OR_RETURN(const uint64_t stored, Store(batch, LatestTime()));
  SB_RETURN_IF_ERROR(CommitLog());
  commons_->activity.CountWrite(stored, batch.refusals);
  return stored;
}

StatusOr<uint64_t> Database::Apply(WriteBatch& batch) { return Store(batch, kMaxTime); }

Status Database::Advance(Position position, bool commits) {
  {
    const std::lock_guard lock(position_mutex_);
    SB_RETURN_IF_ERROR(log_->status());
    log_->Append(PositionRecord(position));
    position_ = position;
  }
  return commits ? CommitLog() : OkStatus();
}

Position Database::position() const {
  const std::lock_guard lock(position_mutex_);
  return position_;
}

StatusOr<std::vector<SeriesRef>> Database::SelectInShard(uint32_t shard, const Selector& selector,
                                                         TimeRange range,
                                                         const Interrupt& interrupt) const {
  std::vector<SeriesRef> found;
  SB_RETURN_IF_ERROR(shards_[shard]->Select(selector, interrupt, found));
  if (range != TimeRange()) shards_[shard]->KeepOverlapping(range, found);
  return found;
}

SeriesHandle Database::Find(std::string_view key) const {
  return shards_[ShardOf(HashKey(key), shard_count())]->Find(key);
}

StatusOr<SeriesSnapshot> Database::Fetch(const SeriesHandle& series, FetchHints need) const {
  if (need.reach == FetchHints::Reach::kAndSampleBefore) need.range.first = kMinTime;
  return Snapshot(series, need.range);
}

void Database::Read(const SeriesHandle& series, TimeRange range, SeriesCursor& cursor) const {
  cursor.Reset(Snapshot(series, range), range);
}

Status Database::CheckDeletable(const Selector& selector) {
  if (NeedsALabel(selector)) return OkStatus();
  return Invalid(
      "the selector needs no label to be present, so it may match far more than was meant; to "
      "delete from every series, use {{__name__=~\".+\"}}");
}

StatusOr<Deletion> Database::Delete(const Selector& selector, TimeRange range) {
  SB_RETURN_IF_ERROR(CheckDeletable(selector));
  // Were it in a checkpoint's files and also in the log after it, a replay would find raw samples
  // expired that were there, and delete their buckets whole.
  const std::lock_guard lock(maintenance_mutex_);
  Deletion outcome;
  for (const auto& store : stores_) {
    const Status status = store->Delete(selector, range, *log_, outcome);
    if (outcome.series > 0) has_deletions_ = true;
    SB_RETURN_IF_ERROR(status);
  }
  SB_RETURN_IF_ERROR(log_->Sync());
  return outcome;
}

void Database::SetPolicies(Policies policies) {
  {
    const std::lock_guard lock(policies_mutex_);
    policies_ = std::make_shared<Policies>(std::move(policies));
  }
  const int64_t horizon = CurrentRetention().Horizon();
  for (Shard* shard : shards_) shard->RaiseHorizon(horizon);
}

std::shared_ptr<const Policies> Database::policies() const {
  const std::lock_guard lock(policies_mutex_);
  return policies_;
}

Retention Database::CurrentRetention() { return {policies(), retention_clock_.Now()}; }

Retention Database::RoutineRetention() {
  const RetentionTime time = retention_clock_.Now();
  return {policies(), time, CheckpointSchedule::Cutoff(time.wall_ms), /*punctual=*/false};
}

StatusOr<std::vector<PolicyEffect>> Database::Preview(Policies policies, size_t max_keys,
                                                      const Interrupt& interrupt) {
  std::vector<PolicyEffect> effects(policies.size() + 1);
  const Retention retention{std::make_shared<Policies>(std::move(policies)),
                            retention_clock_.Now()};
  for (const Shard* shard : shards_)
    SB_RETURN_IF_ERROR(AddEffects(*shard, retention, max_keys, interrupt, effects));
  return effects;
}

Status Database::Compact() {
  const std::lock_guard lock(maintenance_mutex_);
  retention_clock_.SaveIfDue();
  const Retention retention = CurrentRetention();
  SB_ASSIGN_OR_RETURN(const bool expired, Checkpoint(retention, CoreCount()));
  // The next drops the series of which nothing is left.
  if (expired) SB_RETURN_IF_ERROR(Checkpoint(retention, CoreCount()).status());
  return Merge(MergeEffort::kFull, retention, CoreCount());
}

Status Database::Merge(MergeEffort effort, const Retention& retention, size_t threads) {
  return ParallelFor(shard_count(), governor_.CapThreads(threads), [&](size_t shard) {
    return stores_[shard]->Merge(effort, governor_.MaxMergedBytes(), retention);
  });
}

StatusOr<std::string> Database::CreateSnapshot(std::string name) {
  const std::lock_guard lock(maintenance_mutex_);
  SB_ASSIGN_OR_RETURN(name, SnapshotName(std::move(name), clock_.NowMs()));
  SB_ASSIGN_OR_RETURN(const uint64_t segment, log_->Rotate());
  return folder_.Snapshot(fs_, name, segment);
}

Status Database::SyncLog() {
  if (log_->current_segment_bytes() >= kLogSegmentBytes) return log_->Rotate().status();
  return log_->Sync();
}

Status Database::Maintain() {
  const std::lock_guard lock(maintenance_mutex_);
  retention_clock_.SaveIfDue();
  ledger_.Refresh();
  Retention retention = RoutineRetention();
  CheckpointSchedule::Backlog backlog{.log_bytes = LogPressure(),
                                      .series = commons_->quota.count(),
                                      .has_deletions = has_deletions_,
                                      .log_failed = !log_->status().ok(),
                                      .has_policies = !retention.policies->empty()};
  backlog.policies_changed = backlog.has_policies && retention.policies != applied_policies_;
  std::set<uint32_t> damaged;
  for (Shard* shard : shards_) {
    shard->RaiseHorizon(retention.Horizon());
    backlog.oldest_unsealed = std::min(backlog.oldest_unsealed, shard->oldest_unsealed());
    shard->ForEachFile([&](int64_t step, const SealedFile& file) {
      backlog.has_deletions |= file.is_salvaged || (step == kRawStep && file.tombstones);
      if (file.evicted && file.evicted->is_damaged()) damaged.insert(shard->number());
    });
  }
  backlog.needs_repair = needs_repair_ || !damaged.empty();
  if (!schedule_.IsDue(retention.time.wall_ms, backlog)) {
    if (schedule_.last_failed() || !governor_.WantsCheckpoint(backlog.log_bytes)) return OkStatus();
    retention.is_hurried = true;
  }
  for (const uint32_t shard : damaged) {
    const Status salvaged =
        stores_[shard]->Salvage([&](const Damages& found) { NoteDamage(found); });
    if (salvaged.ok()) continue;
    schedule_.NoteAttempt(retention.time.wall_ms, clock_.NowMs(), /*succeeded=*/false);
    return salvaged;
  }
  // Saving long open blocks as they are would cost about as much, and leave them three times as
  // large.
  if (schedule_.HasLongLog(backlog) || governor_.WantsAllSealed(open_bytes_ * commons_->databases))
    retention.sealed_until = kMaxTime;
  SB_RETURN_IF_ERROR(Checkpoint(retention, BackgroundThreads()).status());
  if (std::exchange(needs_repair_, false)) SB_RETURN_IF_ERROR(folder_.Repair(fs_));
  return Merge(MergeEffort::kRoutine, retention, BackgroundThreads());
}

Status Database::Close() {
  sync_thread_ = {};
  maintenance_thread_ = {};
  const std::lock_guard lock(maintenance_mutex_);
  if (log_->empty() && log_->status().ok()) return OkStatus();
  return Checkpoint(RoutineRetention(), CoreCount()).status();
}

StatusOr<bool> Database::Checkpoint(const Retention& retention, size_t threads) {
  const int64_t began = clock_.NowMs();
  const StatusOr<bool> status = CheckpointShards(retention, governor_.CapThreads(threads));
  const StorageStats stats = Stats();
  const int64_t ended = clock_.NowMs();
  open_bytes_ = stats.open_memory;
  if (!retention.is_hurried || !status.ok()) schedule_.NoteAttempt(began, ended, status.ok());
  if (status.ok()) {
    ++commons_->activity.checkpoints;
    if (!retention.is_hurried) applied_policies_ = retention.policies;
    Log(retention.is_hurried || commons_->databases > 1 ? Severity::kDebug : Severity::kInfo,
        "checkpoint in {} ms: {} series, {} samples sealed, {} open", ended - began, stats.series,
        stats.sealed_samples, stats.open_samples);
  }
  return status;
}

StatusOr<bool> Database::CheckpointShards(const Retention& retention, size_t threads) {
  SB_RETURN_IF_ERROR(ledger_.Persist());
  if (!retention.is_hurried) has_deletions_ = false;
  // A failed log takes no writes, so the files will hold everything before its next segment too.
  std::unique_lock lock(position_mutex_);
  const StatusOr<uint64_t> rotated = log_->Rotate();
  const Position position = position_;
  lock.unlock();
  const uint64_t segment = rotated.ok() ? *rotated : log_->next_segment();
  std::atomic<bool> expired = false;
  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), threads, [&](size_t shard) {
    const StatusOr<bool> result = stores_[shard]->Checkpoint(segment, position, retention);
    if (result.value_or(false)) expired = true;
    return result.status();
  }));
  SB_RETURN_IF_ERROR(log_->RemoveSegmentsBefore(segment));
  if (rotated.ok()) return expired.load();
  SB_RETURN_IF_ERROR(log_->Open());
  Log(Severity::kInfo, "the write-ahead log works again; taking writes");
  return expired.load();
}

uint64_t Database::series_count() const {
  uint64_t count = 0;
  for (const Shard* shard : shards_) count += shard->series_count();
  return count;
}

StorageStats Database::Stats() const {
  StorageStats stats;
  AddTo(stats);
  return stats;
}

void Database::AddTo(StorageStats& stats) const {
  for (const Shard* shard : shards_) shard->AddTo(stats);
  stats.log_bytes += log_->total_bytes();
}

}  // namespace silverback::storage
