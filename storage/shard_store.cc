#include "silverback/storage/shard_store.h"

#include <algorithm>

#include "silverback/storage/read/shard_search.h"
#include "silverback/storage/recovery/sealed_loader.h"
#include "silverback/storage/rollup/old_samples.h"
#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::storage {
namespace {

// How many series are deleted from before the shard's lock is released.
constexpr size_t kSeriesPerDeletion = 2048;

// Returns the step of the coarsest tier with a bucket that `range` covers only in part and that has
// no source to be rebuilt from. Returns 0 if there is none.
StatusOr<int64_t> StepOfCutBucket(const SeriesSnapshot& snapshot, TimeRange range) {
  int64_t step = 0;
  if (snapshot.retention_state == nullptr) return step;
  const TierReader reader(snapshot, *snapshot.retention_state);
  for (const Tier& tier : snapshot.retention_state->tiers) {
    for (const int64_t edge : {range.first, range.last}) {
      SB_ASSIGN_OR_RETURN(const Buckets buckets, reader.BucketsWithoutSource(tier, {edge, edge}));
      for (const Bucket& bucket : buckets) {
        if (range.Overlaps(bucket.span()) && !range.Covers(bucket.span())) step = tier.step;
      }
    }
  }
  return step;
}

// Stores the runs that have not been refused. Their series must be live, and stay so.
StatusOr<bool> AppendRest(Shard& shard, AdmittedRuns admitted, LogWriter& log) {
  std::vector<uint32_t> left;
  std::ranges::copy_if(admitted.picked, std::back_inserter(left),
                       [&](uint32_t run) { return !admitted.batch.runs[run].empty(); });
  admitted.picked = left;
  shard.LookUp(admitted.batch.runs, left);
  std::vector<uint32_t> not_live;
  SB_ASSIGN_OR_RETURN(const bool is_stored, shard.TryAppend(admitted, log, not_live));
  if (!not_live.empty()) return Error(StatusCode::kInternal, "a series has ended during a write");
  return is_stored;
}

}  // namespace

void ShardStore::AddTo(StorageStats& stats) const {
  shard_.AddTo(stats);
  stats.series += registry_.series_count();
  stats.index_memory += registry_.memory_bytes();
}

StatusOr<ShardRecovery> ShardStore::LoadSeries(DamageList& found) {
  const MutexLock lock(mutex_);
  SB_ASSIGN_OR_RETURN(Manifest manifest, files_.ReadManifest(found));
  needs_migration_ = manifest.series_file_v1.has_value();
  ShardRecovery recovery(shard_, registry_, files_.folder(), std::move(manifest));
  SB_RETURN_IF_ERROR(recovery.LoadSeries(found));
  if (found.empty() && !needs_migration_) saved_version_ = registry_.StartCheckpoint().version;
  return recovery;
}

Status ShardStore::RemoveLeftovers() {
  const MutexLock lock(mutex_);
  SB_RETURN_IF_ERROR(files_.folder().Sync());
  return files_.folder().RemoveObsoleteFiles();
}

void ShardStore::ListEvictable(std::vector<Evictable>& out) const {
  shard_.ForEachFile([&](int64_t, const SealedFile& file) {
    out.push_back({file.span.last, file.blocks ? file.memory_bytes() : file.file.size / 4 * 5,
                   file.blocks != nullptr});
  });
  const IndexSnapshot index = registry_.snapshot();
  for (const auto& file : *index.segments) {
    if (const size_t bytes = file->evictable_bytes(); bytes > 0)
      out.push_back({file->entry().span.last, bytes, true});
  }
}

Status ShardStore::EvictUpTo(int64_t time) {
  const IndexSnapshot index = registry_.snapshot();
  for (const auto& file : *index.segments) {
    if (file->entry().span.last <= time) file->Evict();
  }

  if (!mutex_.try_lock()) return OkStatus();
  const MutexLock lock(mutex_, std::adopt_lock);
  FileSet file_set = files_.Current();
  for (const int64_t step : file_set.Steps()) {
    for (SealedFile& file : file_set.FilesOf(step)) {
      if (file.span.last <= time) SB_RETURN_IF_ERROR(files_.folder().Evict(file, SuffixOf(step)));
    }
  }
  files_.Publish(std::move(file_set));
  return OkStatus();
}

// One file that cannot be read does not keep the others out.
Status ShardStore::LoadFrom(int64_t time) {
  if (!mutex_.try_lock()) return OkStatus();
  const MutexLock lock(mutex_, std::adopt_lock);
  Status status;
  FileSet file_set = files_.Current();
  for (const int64_t step : file_set.Steps()) {
    for (SealedFile& file : file_set.FilesOf(step)) {
      if (!file.evicted || file.span.last < time) continue;
      StatusOr<SealedFile> loaded = file.Loaded();
      status.Update(loaded.status());
      if (loaded.ok()) file = *std::move(loaded);
    }
  }
  files_.Publish(std::move(file_set));
  return status;
}

bool ShardStore::HasDamage() const {
  const IndexSnapshot index = registry_.snapshot();
  bool found = std::ranges::any_of(
      *index.segments, [](const auto& file) { return file->integrity() != Integrity::kIntact; });
  shard_.ForEachFile([&](int64_t, const SealedFile& file) {
    found |= file.evicted && file.evicted->is_damaged();
  });
  return found;
}

Status ShardStore::Salvage(absl::FunctionRef<void(const DamageList&)> record) {
  const MutexLock lock(mutex_);
  const IndexSnapshot index = registry_.snapshot();
  FileSet file_set = files_.Current();
  DamageList found;
  for (const int64_t step : file_set.Steps()) {
    SealedFiles files;
    for (SealedFile file : file_set.FilesOf(step)) {
      if (file.evicted && file.evicted->is_damaged()) {
        SB_ASSIGN_OR_RETURN(
            file, SealedLoader(index, files_.folder(), found).Load(file, SuffixOf(step), files));
      }
      files.push_back(std::move(file));
    }
    file_set.FilesOf(step) = std::move(files);
  }

  SegmentFiles usable;
  for (const auto& file : *index.segments) {
    const Integrity integrity = file->integrity();
    if (integrity != Integrity::kPartial) usable.push_back(file);
    if (integrity == Integrity::kPartial ||
        (integrity == Integrity::kRecovered &&
         reported_segments_.insert(file->entry().file.number).second))
      found.push_back(file->DescribeDamage());
  }

  record(found);
  files_.Publish(std::move(file_set));
  registry_.ReplaceSegments(std::move(usable));
  return OkStatus();
}

StatusOr<bool> ShardStore::Checkpoint(const CheckpointRequest& request) {
  const MutexLock retention_lock(retention_mutex_);
  const MutexLock lock(mutex_);
  // From here on, a sample that might expire below is either in the head or waits for the lock.
  shard_.BeginRetention(request.retention);
  // A folder of version 1 does not say when its series were last written.
  CheckpointRequest adjusted = request;
  if (needs_migration_) adjusted.silence.since_if_written = request.silence.since;
  ShardCheckpoint checkpoint(shard_, registry_, files_, codec_, adjusted);

  const int64_t oldest = shard_.TakeOldestUnsealed();
  const uint64_t growth = shard_.histogram_growth();
  const Status sealed = checkpoint.Seal(saved_version_);
  if (!sealed.ok()) shard_.LowerOldestUnsealed(oldest);
  if (sealed.ok()) {
    needs_migration_ = false;
    shard_.SubtractHistogramGrowth(growth);
  }
  const StatusOr<bool> expired = !sealed.ok()                   ? sealed
                                 : request.retention.seals_only ? StatusOr<bool>(false)
                                                                : checkpoint.Expire();

  manifest_is_uncertain_ = files_.folder().commit_is_uncertain();
  shard_.EndRetention(manifest_is_uncertain_);
  files_.TryRemoveObsoleteFiles();
  return expired;
}

Status ShardStore::Merge(MergeEffort effort, uint64_t max_bytes, const Retention& retention) {
  const MutexLock lock(mutex_);
  const FileRewriter rewriter(retention, codec_, *shard_.rollups()->retention_states);
  const auto merge = [&](int64_t step, IndexRange group) {
    mutex_.AssumeHeld();
    FileSet file_set = files_.Current();
    const auto inputs =
        std::span(file_set.FilesOf(step)).subspan(group.begin, group.end - group.begin);
    SB_ASSIGN_OR_RETURN(const auto merged, rewriter.Merge(step, inputs, effort));
    SB_RETURN_IF_ERROR(files_.Replace(step, group, merged, file_set));
    return files_.Commit(files_.mark(), std::move(file_set));
  };

  for (const int64_t step : files_.Current().Steps()) {
    for (const IndexRange group : PlanMerges(files_.Current().FilesOf(step), effort, max_bytes)) {
      const Status merged = merge(step, group);
      files_.TryRemoveObsoleteFiles();
      SB_RETURN_IF_ERROR(merged);
    }
  }
  return OkStatus();
}

// Either manifest of an uncertain merge lists the same samples, so only checkpoints count.
Status ShardStore::CheckManifestIsKnown() const {
  if (!manifest_is_uncertain_ || !shard_.rollups()->retention_states->has_states())
    return OkStatus();
  return Error(StatusCode::kUnavailable,
               "the last checkpoint failed, and rollups cannot change until one works");
}

Status ShardStore::Append(const AdmittedRuns& admitted, const Retention& retention, LogWriter& log,
                          absl::FunctionRef<bool()> wait_for_room) {
  std::vector<uint32_t> not_live;
  SB_ASSIGN_OR_RETURN(bool is_stored, shard_.TryAppend(admitted, log, not_live));
  if (!is_stored) return AppendOldSamples(admitted, retention, log);
  if (not_live.empty()) return OkStatus();

  const AdmittedRuns rest{admitted.batch, not_live, admitted.oldest, admitted.new_series};
  SB_ASSIGN_OR_RETURN(is_stored, AppendToNewSeries(rest, log, wait_for_room));
  return is_stored ? OkStatus() : AppendOldSamples(rest, retention, log);
}

StatusOr<bool> ShardStore::AppendToNewSeries(const AdmittedRuns& admitted, LogWriter& log,
                                             absl::FunctionRef<bool()> wait_for_room) {
  // Other writers may take the room first.
  constexpr int kMaxWaits = 3;
  using enum SeriesRegistry::IfFull;
  bool may_wait = true;
  for (int waits = 1;; may_wait = wait_for_room() && waits++ < kMaxWaits) {
    const MutexLock lock(registry_.mutex());
    SB_ASSIGN_OR_RETURN(const bool has_all,
                        registry_.Add(admitted, may_wait ? kLeave : kRefuse, log));
    if (has_all) return AppendRest(shard_, admitted, log);
  }
}

// The lock keeps a checkpoint from changing the rollups, and the series from ending.
Status ShardStore::AppendOldSamples(const AdmittedRuns& admitted, const Retention& retention,
                                    LogWriter& log) {
  const MutexLock retention_lock(retention_mutex_);
  SB_RETURN_IF_ERROR(CheckManifestIsKnown());
  const std::span<WriteBatch::Run> runs = admitted.batch.runs;
  std::vector<uint32_t> left;
  std::ranges::copy_if(admitted.picked, std::back_inserter(left),
                       [&](uint32_t run) { return !runs[run].empty(); });
  const AdmittedRuns rest{admitted.batch, left, kMaxTime, admitted.new_series};
  {
    const MutexLock lock(registry_.mutex());
    SB_RETURN_IF_ERROR(registry_.Add(rest, SeriesRegistry::IfFull::kRefuse, log).status());
  }

  shard_.LookUp(runs, left);
  for (const uint32_t run : left)
    SB_RETURN_IF_ERROR(RefuseOldSamples(shard_, retention, admitted.batch, runs[run]));
  return AppendRest(shard_, rest, log).status();
}

Status ShardStore::Delete(const Selector& selector, TimeRange range, LogWriter& log,
                          Deletion& outcome) {
  const MutexLock retention_lock(retention_mutex_);
  SB_RETURN_IF_ERROR(CheckManifestIsKnown());
  std::vector<SeriesHandle> handles;
  SeriesCursor cursor;
  SB_RETURN_IF_ERROR(
      ShardSearch(shard_, registry_.snapshot(), NeverInterrupt)
          .ForEachSeries(selector, range, [&](const SeriesHandle& series, std::string_view) {
            const SeriesSnapshot snapshot = shard_.Snapshot(series, range);
            SB_ASSIGN_OR_RETURN(const bool has_data, HasData(snapshot, range, cursor));
            if (!has_data) return OkStatus();
            handles.push_back(series);
            SB_ASSIGN_OR_RETURN(const int64_t step, StepOfCutBucket(snapshot, range));
            outcome.widened_to_ms = std::max(outcome.widened_to_ms, step);
            return OkStatus();
          }));
  if (handles.empty()) return OkStatus();

  outcome.series += handles.size();
  SB_RETURN_IF_ERROR(DeleteSelected(handles, range, log));
  FinishDeletion(handles);
  return OkStatus();
}

// An evicted file gets a tombstone for any series that it might have. So the range is narrowed to
// the spans of ended series, or deleting an old pod would have every later file rewritten.
Status ShardStore::DeleteSelected(std::span<const SeriesHandle> series, TimeRange range,
                                  LogWriter& log) {
  std::vector<std::pair<SeriesHandle, TimeRange>> with_spans;
  std::vector<SeriesId> ended;
  for (const SeriesHandle& one : series) {
    if (one.slot == kNoSlot) {
      ended.push_back(one.id);
    } else {
      with_spans.emplace_back(one, range);
    }
  }
  const size_t live = with_spans.size();
  std::ranges::sort(ended);
  SB_RETURN_IF_ERROR(registry_.snapshot().ForEachEnded(
      ended, range, [&](const SegmentFile&, const Segment& segment, Ordinal one) {
        with_spans.emplace_back(SeriesHandle{segment.IdOf(one), kNoSlot, shard_.number()},
                                segment.SpanOf(one));
        return OkStatus();
      }));

  for (size_t next = 0; next < with_spans.size();) {
    const size_t end = std::min(next + kSeriesPerDeletion, next < live ? live : with_spans.size());
    const MutexLock lock(mutex_);
    const MutexLock registry_lock(registry_.mutex());
    std::vector<SeriesHandle> slice;
    TimeRange hull = kNoTimes;
    for (; next < end; ++next) {
      slice.push_back(registry_.Renew(with_spans[next].first));
      hull = Hull(hull, slice.back().slot == kNoSlot ? with_spans[next].second : range);
    }
    SB_RETURN_IF_ERROR(shard_.Delete(
        slice, {std::max(range.first, hull.first), std::min(range.last, hull.last)}, &log));
  }
  return OkStatus();
}

// If a file cannot be read, a series counts as having data. No query finds it, but it stays in the
// statistics.
void ShardStore::FinishDeletion(std::span<const SeriesHandle> series) {
  const MutexLock lock(mutex_);
  std::vector<SeriesHandle> empty;
  SeriesCursor cursor;
  std::ranges::copy_if(series, std::back_inserter(empty), [&](const SeriesHandle& one) {
    return !HasData(shard_.Snapshot(one, {}), {}, cursor).value_or(true);
  });
  registry_.Drop(empty);

  FileSet file_set = files_.Current();
  for (SealedFile& file : file_set.raw) {
    if (!file.deleted_samples) file.deleted_samples = file.CountDeletedSamples().value_or(0);
  }
  files_.Publish(std::move(file_set));
}

}  // namespace silverback::storage
