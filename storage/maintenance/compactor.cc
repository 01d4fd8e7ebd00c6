#include "silverback/storage/maintenance/compactor.h"

#include <algorithm>

#include "silverback/base/logging.h"

namespace silverback::storage {
namespace {

// A background compaction leaves most of the cores to ingest and queries.
size_t BackgroundThreads() { return std::max<size_t>(CoreCount() / 4, 1); }

}  // namespace

Status Compactor::CompactIfDue() {
  const MutexLock lock(mutex_);
  const MemoryGovernor& governor = state_.maintenance.governor();
  state_.retention_clock.SaveIfDue();
  state_.damage.Refresh();
  Retention retention = state_.RoutineRetention();

  const CheckpointSchedule::Backlog backlog = MeasureBacklog(retention);
  bool only_ends_series = false;
  if (!schedule_.IsDue(retention.time.wall_ms, backlog)) {
    only_ends_series = !governor.WantsCheckpoint(state_.MemoryPressure());
    if (schedule_.last_failed() || (only_ends_series && !backlog.must_end_series))
      return OkStatus();
    retention.seals_only = true;
  }

  for (const auto& store : state_.stores) {
    Status salvaged = state_.SalvageIfDamaged(*store);
    if (salvaged.ok()) continue;
    schedule_.RecordAttempt(retention.time.wall_ms, state_.clock.NowMs(), /*succeeded=*/false);
    return salvaged;
  }

  // Saving long open blocks as they are would cost about as much as sealing them, and leave them
  // three times as large.
  if (schedule_.HasLongLog(backlog) ||
      governor.WantsAllSealed(open_bytes_ * state_.maintenance.database_count()))
    retention.sealed_until = kMaxTime;
  const bool keeps_blocks_open = only_ends_series && retention.sealed_until != kMaxTime;
  SB_RETURN_IF_ERROR(Checkpoint(retention, BackgroundThreads(), keeps_blocks_open).status());
  if (state_.needs_repair.exchange(false)) SB_RETURN_IF_ERROR(state_.folder.Repair(state_.fs));
  return Merge(MergeEffort::kRoutine, retention, BackgroundThreads());
}

Status Compactor::CompactFully() {
  const MutexLock lock(mutex_);
  state_.retention_clock.SaveIfDue();
  const Retention retention = state_.CurrentRetention();
  for (const auto& store : state_.stores) SB_RETURN_IF_ERROR(state_.SalvageIfDamaged(*store));
  SB_ASSIGN_OR_RETURN(const bool expired, Checkpoint(retention, CoreCount()));
  // A second checkpoint drops the series of which the first has left nothing.
  if (expired) SB_RETURN_IF_ERROR(Checkpoint(retention, CoreCount()).status());
  return Merge(MergeEffort::kFull, retention, CoreCount());
}

Status Compactor::EmptyLog() {
  const MutexLock lock(mutex_);
  if (state_.log->empty() && state_.log->status().ok()) return OkStatus();
  for (const auto& store : state_.stores) SB_RETURN_IF_ERROR(state_.SalvageIfDamaged(*store));
  return Checkpoint(state_.RoutineRetention(), CoreCount()).status();
}

CheckpointSchedule::Backlog Compactor::MeasureBacklog(const Retention& retention) {
  // So many series take a few megabytes.
  constexpr uint64_t kManySilentSeries = 10'000;
  const SeriesQuota& quota = state_.maintenance.quota();
  CheckpointSchedule::Backlog backlog{.log_bytes = state_.LogPressure(),
                                      .series = quota.count(),
                                      .has_deletions = state_.has_deletions,
                                      .log_failed = !state_.log->status().ok(),
                                      .has_policies = !retention.policies->empty()};
  backlog.policies_changed = backlog.has_policies && retention.policies != applied_policies_;
  backlog.needs_repair = state_.needs_repair;
  for (const auto& store : state_.stores) {
    backlog.oldest_unsealed = std::min(backlog.oldest_unsealed, store->shard().oldest_unsealed());
    backlog.needs_repair |= store->HasDamage();
    backlog.needs_migration |= store->needs_migration();
    store->shard().ForEachFile([&](int64_t step, const SealedFile& file) {
      backlog.has_deletions |= file.is_salvaged || (step == kRawStep && file.tombstones);
    });
  }

  const auto [silent, live] = state_.silence.Update();
  backlog.has_silent_series = silent > 0 && silent >= live / 4;
  backlog.must_end_series = (backlog.has_silent_series &&
                             silent * state_.maintenance.database_count() >= kManySilentSeries) ||
                            (silent > 0 && quota.HasSeriesToEnd() && quota.IsFull());
  return backlog;
}

StatusOr<bool> Compactor::Checkpoint(const Retention& retention, size_t threads,
                                     bool keeps_blocks_open) {
  const int64_t began = state_.clock.NowMs();
  const StatusOr<bool> expired = CheckpointShards(retention, threads, keeps_blocks_open);
  state_.silence.Reset(/*checkpoints_fail=*/!expired.ok());
  StorageStats stats;
  state_.AddTo(stats);
  const int64_t ended = state_.clock.NowMs();
  open_bytes_ = stats.open_memory;
  if (!retention.seals_only || !expired.ok()) schedule_.RecordAttempt(began, ended, expired.ok());
  if (!expired.ok()) return expired;

  ++state_.maintenance.activity().checkpoints;
  if (!retention.seals_only) applied_policies_ = retention.policies;
  const bool is_frequent = retention.seals_only || state_.maintenance.database_count() > 1;
  Log(is_frequent ? Severity::kDebug : Severity::kInfo,
      "checkpoint in {} ms: {} series, {} of them live; {} samples sealed, {} open", ended - began,
      stats.series, stats.live_series, stats.sealed_samples, stats.open_samples);
  return expired;
}

StatusOr<bool> Compactor::CheckpointShards(const Retention& retention, size_t threads,
                                           bool keeps_blocks_open) {
  LogWriter& log = *state_.log;
  SB_RETURN_IF_ERROR(state_.damage.Persist());
  if (!retention.seals_only) state_.has_deletions = false;
  const PositionTracker::Rotation rotation = state_.position.Rotate(log);
  // A failed log takes no writes, so the files will hold everything before its next segment too.
  const uint64_t segment = rotation.segment.ok() ? *rotation.segment : log.next_segment();

  state_.silence.Update();
  const CheckpointRequest request{segment,
                                  rotation.position,
                                  retention,
                                  state_.silence.Rule(),
                                  state_.maintenance.governor().MaxMergedBytes(),
                                  keeps_blocks_open};
  std::atomic<bool> expired = false;
  SB_RETURN_IF_ERROR(state_.maintenance.ParallelFor(state_.stores.size(), threads, [&](size_t i) {
    const StatusOr<bool> result = state_.stores[i]->Checkpoint(request);
    if (result.value_or(false)) expired = true;
    return result.status();
  }));

  SB_RETURN_IF_ERROR(log.RemoveSegmentsBefore(segment));
  if (rotation.segment.ok()) return expired.load();
  SB_RETURN_IF_ERROR(log.Open());
  Log(Severity::kInfo, "the write-ahead log works again; taking writes");
  return expired.load();
}

Status Compactor::Merge(MergeEffort effort, const Retention& retention, size_t threads) {
  const uint64_t max_bytes = state_.maintenance.governor().MaxMergedBytes();
  return state_.maintenance.ParallelFor(state_.stores.size(), threads, [&](size_t i) {
    return state_.stores[i]->Merge(effort, max_bytes, retention);
  });
}

}  // namespace silverback::storage
