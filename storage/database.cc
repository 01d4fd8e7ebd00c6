#include "silverback/storage/database.h"

#include <algorithm>

#include "silverback/storage/log/log_reader.h"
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

Status ReplaySegment(uint64_t segment, std::span<const LogRecord> records,
                     std::span<std::optional<ShardRecovery>> recoveries) {
  std::vector<std::vector<const LogRecord*>> by_shard(recoveries.size());
  for (const LogRecord& record : records) {
    if (record.shard >= by_shard.size()) return Corrupt("there is no shard {}", record.shard);
    by_shard[record.shard].push_back(&record);
  }
  return ParallelFor(recoveries.size(), CoreCount(), [&](size_t shard) {
    ShardRecovery& recovery = *recoveries[shard];
    if (segment < recovery.first_log_segment()) return OkStatus();
    for (const LogRecord* record : by_shard[shard]) SB_RETURN_IF_ERROR(recovery.Apply(*record));
    return OkStatus();
  });
}

}  // namespace

StatusOr<std::unique_ptr<Database>> Database::Open(Options options, FileSystem& fs,
                                                   const Clock& clock) {
  SB_ASSIGN_OR_RETURN(DataFolder folder,
                      DataFolder::Open(fs, options.data_dir, options.shard_count));
  std::unique_ptr<Database> database(
      new Database(std::move(options), fs, clock, std::move(folder)));
  SB_RETURN_IF_ERROR(database->Recover());
  if (database->options_.background) database->StartBackgroundJobs();
  return database;
}

Database::Database(Options options, FileSystem& fs, const Clock& clock, DataFolder folder)
    : options_(std::move(options)),
      fs_(fs),
      clock_(clock),
      folder_(std::move(folder)),
      retention_clock_(fs, options_.data_dir, clock),
      schedule_(clock.NowMs(), options_.max_log_bytes) {
  for (uint32_t shard = 0; shard < shard_count(); ++shard) {
    stores_.push_back(
        std::make_unique<ShardStore>(shard, fs, folder_.ShardPath(shard), options_.codec));
    shards_.push_back(&stores_.back()->shard());
  }
}

Database::~Database() = default;

// Nothing is changed until every file has been read, so a folder that is refused stays untouched.
Status Database::Recover() {
  SB_RETURN_IF_ERROR(retention_clock_.Load());
  std::vector<std::optional<ShardRecovery>> recoveries(shard_count());
  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), CoreCount(), [&](size_t shard) {
    SB_ASSIGN_OR_RETURN(recoveries[shard], stores_[shard]->Load());
    return OkStatus();
  }));
  uint64_t first_segment = UINT64_MAX;
  uint64_t next_segment = 0;
  for (const std::optional<ShardRecovery>& recovery : recoveries) {
    first_segment = std::min(first_segment, recovery->first_log_segment());
    next_segment = std::max(next_segment, recovery->first_log_segment());
  }

  const auto replay = [&](uint64_t segment, std::span<const LogRecord> records) {
    if (std::ranges::count(records, FrameKind::kLogDeletion, &LogRecord::kind) > 0) {
      has_deletions_ = true;
    }
    return ReplaySegment(segment, records, recoveries);
  };
  SB_ASSIGN_OR_RETURN(SegmentSizes segments,
                      ReplayLog(fs_, folder_.LogPath(), first_segment, replay));
  if (!segments.empty()) next_segment = std::max(next_segment, segments.rbegin()->first + 1);

  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), CoreCount(),
                                 [&](size_t shard) { return stores_[shard]->Tidy(); }));
  log_ = std::make_unique<LogWriter>(fs_, folder_.LogPath(), std::move(segments), next_segment);
  SB_RETURN_IF_ERROR(log_->RemoveSegmentsBefore(first_segment));
  SetPolicies(options_.policies);
  retention_clock_.SaveIfDue();
  return log_->Open();
}

void Database::StartBackgroundJobs() {
  // The log reports its own failure, once.
  sync_thread_ = RunPeriodically(std::chrono::seconds(1), [this] { SyncLog().IgnoreError(); });
  maintenance_thread_ = RunPeriodically(std::chrono::seconds(1), [this] {
    if (const Status status = Maintain(); !status.ok()) {
      ++activity_.maintenance_failures;
      Log(Severity::kError, "sealing or merging failed, and will be tried again: {}",
          MessageOf(status));
    }
  });
}

StatusOr<uint64_t> Database::Write(WriteBatch& batch) {
  int64_t latest_time = 0;
  if (__builtin_add_overflow(clock_.NowMs(), options_.max_future_ms, &latest_time)) {
    latest_time = kMaxTime;
  }
  const auto append_old = [&](uint32_t shard, Shard::RunIndexes picked) {
    return stores_[shard]->AppendOld(batch, picked, CurrentRetention(), *log_);
  };
  SB_ASSIGN_OR_RETURN(const uint64_t stored,
                      StoreBatch(batch, latest_time, shards_, *log_, append_old));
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
  return ParallelFor(shard_count(), threads,
                     [&](size_t shard) { return stores_[shard]->Merge(effort, retention); });
}

Status Database::SyncLog() {
  if (log_->current_segment_bytes() >= kLogSegmentBytes) return log_->Rotate().status();
  return log_->Sync();
}

Status Database::Maintain() {
  const std::lock_guard lock(maintenance_mutex_);
  retention_clock_.SaveIfDue();
  const Retention retention = RoutineRetention();
  CheckpointSchedule::Backlog backlog{.log_bytes = log_->total_bytes(),
                                      .has_deletions = has_deletions_,
                                      .log_failed = !log_->status().ok(),
                                      .has_policies = !retention.policies->empty()};
  backlog.policies_changed = backlog.has_policies && retention.policies != applied_policies_;
  for (Shard* shard : shards_) {
    shard->RaiseHorizon(retention.Horizon());
    backlog.oldest_unsealed = std::min(backlog.oldest_unsealed, shard->oldest_unsealed());
    const std::shared_ptr<const SealedFiles> files = shard->sealed();
    for (const SealedFile& file : *files) backlog.has_deletions |= file.tombstones != nullptr;
  }
  if (!schedule_.IsDue(retention.time.wall_ms, backlog)) return OkStatus();
  SB_RETURN_IF_ERROR(Checkpoint(retention, BackgroundThreads()).status());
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
  const StatusOr<bool> status = CheckpointShards(retention, threads);
  const StorageStats stats = Stats();
  const int64_t ended = clock_.NowMs();
  schedule_.NoteAttempt(began, ended, status.ok(), stats.open_memory);
  if (status.ok()) {
    ++activity_.checkpoints;
    applied_policies_ = retention.policies;
    Log(Severity::kInfo, "checkpoint in {} ms: {} series, {} samples sealed, {} open",
        ended - began, stats.series, stats.sealed_samples, stats.open_samples);
  }
  return status;
}

StatusOr<bool> Database::CheckpointShards(const Retention& retention, size_t threads) {
  has_deletions_ = false;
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
