#include "silverback/storage/database.h"

#include <absl/time/time.h>

#include <algorithm>
#include <set>

#include "silverback/storage/logging.h"
#include "silverback/storage/parallel.h"
#include "silverback/storage/series_key.h"
#include "silverback/storage/write_path.h"

namespace silverback::storage {
namespace {

// A replay holds one segment in memory at a time.
constexpr uint64_t kLogSegmentBytes = uint64_t{16} << 20;

// In the background, ingest and queries keep most of the cores.
size_t BackgroundThreads() { return std::max<size_t>(CoreCount() / 4, 1); }

}  // namespace

StatusOr<std::unique_ptr<Database>> Database::Open(Options options, FileSystem& fs,
                                                   const Clock& clock) {
  Damages found;
  SB_ASSIGN_OR_RETURN(DataFolder folder,
                      DataFolder::Open(fs, options.data_dir, options.shard_count, found));
  std::unique_ptr<Database> database(
      new Database(std::move(options), fs, clock, std::move(folder)));
  SB_RETURN_IF_ERROR(database->Recover(std::move(found)));
  if (database->options_.background) database->StartBackgroundJobs();
  return database;
}

Database::Database(Options options, FileSystem& fs, const Clock& clock, DataFolder folder)
    : options_(std::move(options)),
      fs_(fs),
      clock_(clock),
      folder_(std::move(folder)),
      ledger_(fs, options_.data_dir),
      quota_(options_),
      governor_(options_.memory, quota_),
      retention_clock_(fs, options_.data_dir, clock),
      schedule_(clock.NowMs(), options_.max_log_bytes) {
  for (uint32_t shard = 0; shard < shard_count(); ++shard) {
    stores_.push_back(
        std::make_unique<ShardStore>(shard, fs, folder_.ShardPath(shard), options_.codec, quota_));
    shards_.push_back(&stores_.back()->shard());
  }
}

Database::~Database() = default;

void Database::StartBackgroundJobs() {
  // The log reports its own failure, once.
  sync_thread_ = RunPeriodically(std::chrono::seconds(1), [this] { SyncLog().IgnoreError(); });
  memory_thread_ = RunPeriodically(std::chrono::milliseconds(50), [this] { RelieveMemory(); });
  maintenance_thread_ =
      RunPeriodically(std::chrono::milliseconds(100), [this] { MaintainAndReport(); });
}

void Database::MaintainAndReport() {
  if (const Status status = Maintain(); !status.ok()) {
    ++activity_.maintenance_failures;
    Log(Severity::kError, "sealing or merging failed, and will be tried again: {}",
        MessageOf(status));
  }
}

Status Database::AwaitRoom() const {
  constexpr std::chrono::milliseconds kPause(10);
  constexpr int kMostPauses = 1000;
  for (int pauses = 0; governor_.MustHoldWriters(log_->total_bytes()); ++pauses) {
    SB_RETURN_IF_ERROR(log_->status());
    if (pauses == kMostPauses) {
      return Error(StatusCode::kUnavailable,
                   "samples come faster than they can be sealed within --memory-limit; try again");
    }
    std::this_thread::sleep_for(kPause);
  }
  return OkStatus();
}

int64_t Database::LatestTime() const {
  int64_t time = 0;
  return __builtin_add_overflow(clock_.NowMs(), options_.max_future_ms, &time) ? kMaxTime : time;
}

StatusOr<uint64_t> Database::Write(WriteBatch& batch) {
  if (options_.background) SB_RETURN_IF_ERROR(AwaitRoom());
  const auto append_old = [&](uint32_t shard, Shard::RunIndexes picked) {
    return stores_[shard]->AppendOld(batch, picked, CurrentRetention(), *log_);
  };
  SB_ASSIGN_OR_RETURN(const uint64_t stored,
                      StoreBatch(batch, LatestTime(), shards_, *log_, append_old));
  SB_RETURN_IF_ERROR(options_.sync == SyncMode::kAlways ? log_->Sync() : log_->Flush());

  activity_.accepted_samples += stored;
  for (size_t reason = 0; reason < kRefusalReasonCount && batch.refusals.total() > 0; ++reason) {
    activity_.refused_samples[reason] += batch.refusals.entries()[reason].samples;
  }
  return stored;
}

StatusOr<std::vector<SeriesRef>> Database::Select(const Selector& selector,
                                                  const Interrupt& interrupt) const {
  std::vector<SeriesRef> found;
  for (const Shard* shard : shards_) SB_RETURN_IF_ERROR(shard->Select(selector, interrupt, found));
  std::ranges::sort(found, KeyLess, &SeriesRef::key);
  return found;
}

StatusOr<std::vector<SeriesRef>> Database::SelectInShard(uint32_t shard, const Selector& selector,
                                                         TimeRange range,
                                                         const Interrupt& interrupt) const {
  std::vector<SeriesRef> found;
  SB_RETURN_IF_ERROR(shards_[shard]->Select(selector, interrupt, found));
  if (range != TimeRange()) shards_[shard]->KeepOverlapping(range, found);
  return found;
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

StatusOr<std::vector<PolicyEffect>> Database::Preview(Policies policies, size_t most_keys,
                                                      const Interrupt& interrupt) {
  std::vector<PolicyEffect> effects(policies.size() + 1);
  const Retention retention{std::make_shared<Policies>(std::move(policies)),
                            retention_clock_.Now()};
  for (const Shard* shard : shards_)
    SB_RETURN_IF_ERROR(AddEffects(*shard, retention, most_keys, interrupt, effects));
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
    return stores_[shard]->Merge(effort, governor_.MostMergedBytes(), retention);
  });
}

StatusOr<std::string> Database::CreateSnapshot(std::string name) {
  const std::lock_guard lock(maintenance_mutex_);
  if (name.empty())
    name = absl::FormatTime("%Y%m%dT%H%M%E3SZ", absl::FromUnixMillis(clock_.NowMs()),
                            absl::UTCTimeZone());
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
  CheckpointSchedule::Backlog backlog{.log_bytes = log_->total_bytes(),
                                      .series = quota_.count(),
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
  if (schedule_.HasLongLog(backlog) || governor_.WantsAllSealed(open_bytes_))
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
    ++activity_.checkpoints;
    if (!retention.is_hurried) applied_policies_ = retention.policies;
    Log(retention.is_hurried ? Severity::kDebug : Severity::kInfo,
        "checkpoint in {} ms: {} series, {} samples sealed, {} open", ended - began, stats.series,
        stats.sealed_samples, stats.open_samples);
  }
  return status;
}

StatusOr<bool> Database::CheckpointShards(const Retention& retention, size_t threads) {
  SB_RETURN_IF_ERROR(ledger_.Persist());
  if (!retention.is_hurried) has_deletions_ = false;
  // A failed log takes no writes, so the files will hold everything before its next segment too.
  const StatusOr<uint64_t> rotated = log_->Rotate();
  const uint64_t segment = rotated.ok() ? *rotated : log_->next_segment();
  std::atomic<bool> expired = false;
  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), threads, [&](size_t shard) {
    const StatusOr<bool> result = stores_[shard]->Checkpoint(segment, retention);
    if (result.value_or(false)) expired = true;
    return result.status();
  }));
  SB_RETURN_IF_ERROR(log_->RemoveSegmentsBefore(segment));
  if (rotated.ok()) return expired.load();
  SB_RETURN_IF_ERROR(log_->Open());
  Log(Severity::kInfo, "the write-ahead log works again; taking writes");
  return expired.load();
}

StorageStats Database::Stats() const {
  StorageStats stats;
  for (const Shard* shard : shards_) shard->AddTo(stats);
  stats.log_bytes = log_->total_bytes();
  return stats;
}

}  // namespace silverback::storage
