#include "silverback/storage/database.h"

#include <algorithm>

#include "silverback/storage/log/log_reader.h"
#include "silverback/storage/logging.h"
#include "silverback/storage/parallel.h"
#include "silverback/storage/series_key.h"
#include "silverback/storage/shard_store.h"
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
  SB_ASSIGN_OR_RETURN(const uint64_t stored, StoreBatch(batch, latest_time, shards_, *log_));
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
  cursor.Reset(shards_[series.shard]->Snapshot(series, range), range);
}

Status Database::CheckDeletable(const Selector& selector) {
  if (NeedsALabel(selector)) return OkStatus();
  return Invalid(
      "the selector needs no label to be present, so it may match far more than was meant; to "
      "delete from every series, use {{__name__=~\".+\"}}");
}

StatusOr<uint64_t> Database::Delete(const Selector& selector, TimeRange range) {
  SB_RETURN_IF_ERROR(CheckDeletable(selector));
  uint64_t affected = 0;
  for (const auto& store : stores_) {
    SB_ASSIGN_OR_RETURN(const uint64_t count, store->Delete(selector, range, *log_));
    if (count > 0) has_deletions_ = true;
    affected += count;
  }
  SB_RETURN_IF_ERROR(log_->Sync());
  return affected;
}

Status Database::Compact() {
  const std::lock_guard lock(maintenance_mutex_);
  SB_RETURN_IF_ERROR(Checkpoint(kMaxTime, CoreCount()));
  return ParallelFor(shard_count(), CoreCount(),
                     [&](size_t shard) { return stores_[shard]->Merge(MergeEffort::kFull); });
}

Status Database::SyncLog() {
  if (log_->current_segment_bytes() >= kLogSegmentBytes) return log_->Rotate().status();
  return log_->Sync();
}

Status Database::Maintain() {
  const std::lock_guard lock(maintenance_mutex_);
  CheckpointSchedule::Backlog backlog{.log_bytes = log_->total_bytes(),
                                      .has_deletions = has_deletions_,
                                      .log_failed = !log_->status().ok()};
  for (const Shard* shard : shards_) {
    backlog.oldest_unsealed = std::min(backlog.oldest_unsealed, shard->oldest_unsealed());
    const std::shared_ptr<const SealedFiles> files = shard->sealed();
    for (const SealedFile& file : *files) backlog.has_deletions |= file.tombstones != nullptr;
  }
  const int64_t now = clock_.NowMs();
  if (!schedule_.IsDue(now, backlog)) return OkStatus();
  SB_RETURN_IF_ERROR(Checkpoint(CheckpointSchedule::Cutoff(now), BackgroundThreads()));
  return ParallelFor(shard_count(), BackgroundThreads(),
                     [&](size_t shard) { return stores_[shard]->Merge(MergeEffort::kRoutine); });
}

Status Database::Close() {
  sync_thread_ = {};
  maintenance_thread_ = {};
  const std::lock_guard lock(maintenance_mutex_);
  if (log_->empty() && log_->status().ok()) return OkStatus();
  return Checkpoint(CheckpointSchedule::Cutoff(clock_.NowMs()), CoreCount());
}

Status Database::Checkpoint(int64_t cutoff, size_t threads) {
  const int64_t began = clock_.NowMs();
  const Status status = CheckpointShards(cutoff, threads);
  const StorageStats stats = Stats();
  const int64_t ended = clock_.NowMs();
  schedule_.NoteAttempt(began, ended, status.ok(), stats.open_memory);
  if (status.ok()) {
    ++activity_.checkpoints;
    Log(Severity::kInfo, "checkpoint in {} ms: {} series, {} samples sealed, {} open",
        ended - began, stats.series, stats.sealed_samples, stats.open_samples);
  }
  return status;
}

Status Database::CheckpointShards(int64_t cutoff, size_t threads) {
  has_deletions_ = false;
  // A failed log takes no writes, so the files will hold everything before its next segment too.
  const StatusOr<uint64_t> rotated = log_->Rotate();
  const uint64_t segment = rotated.ok() ? *rotated : log_->next_segment();
  SB_RETURN_IF_ERROR(ParallelFor(shard_count(), threads, [&](size_t shard) {
    return stores_[shard]->Checkpoint(segment, cutoff);
  }));
  SB_RETURN_IF_ERROR(log_->RemoveSegmentsBefore(segment));
  if (rotated.ok()) return OkStatus();
  SB_RETURN_IF_ERROR(log_->Open());
  Log(Severity::kInfo, "the write-ahead log works again; taking writes");
  return OkStatus();
}

StorageStats Database::Stats() const {
  StorageStats stats;
  for (const Shard* shard : shards_) shard->AddTo(stats);
  stats.log_bytes = log_->total_bytes();
  return stats;
}

}  // namespace silverback::storage
