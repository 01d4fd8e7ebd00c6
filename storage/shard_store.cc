#include "silverback/storage/shard_store.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/storage/files/series_file.h"
#include "silverback/storage/maintenance/block_sealer.h"
#include "silverback/storage/recovery/sealed_loader.h"
#include "silverback/storage/rollup/old_samples.h"
#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::storage {
namespace {

// How many series' blocks or keys are copied out before they are encoded.
constexpr size_t kSeriesPerSlice = 128;
// How many series are deleted from before the shard's lock is released.
constexpr size_t kSeriesPerDeletion = 2048;

template <typename Visit>
Status ForEachSlice(std::span<const SeriesHandle> handles, size_t size, const Visit& visit) {
  for (size_t at = 0; at < handles.size(); at += size) {
    SB_RETURN_IF_ERROR(visit(handles.subspan(at, std::min(size, handles.size() - at))));
  }
  return OkStatus();
}

// The keys stay valid outside the shard's lock, because only a checkpoint removes series and the
// caller holds the store's lock.
std::vector<std::pair<SeriesId, std::string_view>> KeysOf(Shard& shard,
                                                          std::span<const SeriesHandle> handles) {
  std::vector<std::pair<SeriesId, std::string_view>> keys;
  shard.VisitSeries(handles,
                    [&](size_t, Series& series) { keys.emplace_back(series.id, series.key()); });
  return keys;
}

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

std::string_view SuffixOf(int64_t step) {
  return step == kRawStep ? kBlocksSuffix : kRollupsSuffix;
}

}  // namespace

struct ShardStore::CheckpointDraft {
  const Retention& retention;
  FileRewriter& rewriter;
  BlockSealer sealer = {};
  FileRewriter::TierChanges tiers = {};
  BlockFileBuilder open_blocks = {};
  // The series that gave closed blocks to the sealer, and how many each.
  std::vector<SeriesHandle> sealed_series = {};
  std::vector<size_t> sealed_counts = {};
};

StatusOr<ShardRecovery> ShardStore::LoadSeries(DamageList& found) {
  const MutexLock lock(mutex_);
  SB_ASSIGN_OR_RETURN(Manifest manifest, folder_.ReadManifest(found));
  checkpoint_ = manifest.checkpoint;
  ShardRecovery recovery(shard_, folder_, std::move(manifest));
  SB_RETURN_IF_ERROR(recovery.LoadSeries(found));
  series_file_is_stale_ = !found.empty();
  return recovery;
}

Status ShardStore::EvictUpTo(int64_t time) {
  if (!mutex_.try_lock()) return OkStatus();
  const MutexLock lock(mutex_, std::adopt_lock);
  FileSet file_set = CurrentFiles();
  for (const int64_t step : file_set.Steps()) {
    for (SealedFile& file : file_set.FilesOf(step)) {
      if (file.span.last <= time) SB_RETURN_IF_ERROR(folder_.Evict(file, SuffixOf(step)));
    }
  }
  shard_.Publish(std::move(file_set.raw), std::move(file_set.rollups));
  return OkStatus();
}

Status ShardStore::Salvage(absl::FunctionRef<void(const DamageList&)> record) {
  const MutexLock lock(mutex_);
  FileSet file_set = CurrentFiles();
  DamageList found;
  for (const int64_t step : file_set.Steps()) {
    SealedFiles files;
    for (SealedFile file : file_set.FilesOf(step)) {
      if (file.evicted && file.evicted->is_damaged()) {
        SB_ASSIGN_OR_RETURN(file,
                            SealedLoader(shard_, folder_, found).Load(file, SuffixOf(step), files));
      }
      files.push_back(std::move(file));
    }
    file_set.FilesOf(step) = std::move(files);
  }
  record(found);
  shard_.Publish(std::move(file_set.raw), std::move(file_set.rollups));
  return OkStatus();
}

Status ShardStore::RemoveLeftovers() {
  const MutexLock lock(mutex_);
  SB_RETURN_IF_ERROR(folder_.Sync());
  return folder_.RemoveObsoleteFiles();
}

StatusOr<bool> ShardStore::Checkpoint(uint64_t log_segment, Position position,
                                      const Retention& retention) {
  const MutexLock lock(mutex_);
  // From here on, a sample that might expire below is either in the head or waits for the lock.
  shard_.RaiseHorizon(retention.Horizon());
  FileRewriter rewriter(retention, codec_);
  const int64_t oldest = shard_.TakeOldestUnsealed();

  const Status sealed = Seal(log_segment, position, retention, rewriter);
  if (!sealed.ok()) shard_.LowerOldestUnsealed(oldest);
  const StatusOr<bool> expired = !sealed.ok()           ? sealed
                                 : retention.seals_only ? StatusOr<bool>(false)
                                                        : Expire(rewriter);
  TryRemoveObsoleteFiles();
  return expired;
}

void ShardStore::PlanRetention(std::span<const SeriesHandle> handles, FileRewriter& rewriter) {
  const std::shared_ptr<const Rollups> rollups = shard_.rollups();
  for (const auto& [id, key] : KeysOf(shard_, handles))
    rewriter.Plan(id, key, rollups->RetentionStateOf(id));
}

// Writes go on meanwhile, so the files may hold some samples that the log from `log_segment` on
// holds too. That is harmless: replaying a write or a deletion twice gives the same result.
Status ShardStore::Seal(uint64_t log_segment, Position position, const Retention& retention,
                        FileRewriter& rewriter) {
  CheckpointMark mark{log_segment, shard_.next_series_id(), checkpoint_.series_file, {}, position};
  const std::vector<SeriesHandle> handles = shard_.SeriesBelow(mark.next_series_id);
  PlanRetention(handles, rewriter);
  CheckpointDraft draft{retention, rewriter};
  SB_RETURN_IF_ERROR(ForEachSlice(handles, kSeriesPerSlice, [&](auto slice) {
    mutex_.AssumeHeld();
    return AddToCheckpoint(slice, draft);
  }));

  FileSet file_set = CurrentFiles();
  const auto append = [&](int64_t step, const auto& sealer) {
    mutex_.AssumeHeld();
    const size_t end = file_set.FilesOf(step).size();
    return Replace(step, {end, end}, sealer.Finish(), file_set);
  };
  SB_RETURN_IF_ERROR(append(kRawStep, draft.sealer));
  for (const auto& [step, change] : draft.tiers) {
    AddTombstones(change.replaced, file_set.FilesOf(step));
    SB_RETURN_IF_ERROR(append(step, change.sealer));
  }
  file_set.rollups.retention_states = rewriter.StatesAfter(&RetentionPlan::after_rollup);
  file_set.rollups.deleted.clear();
  SB_ASSIGN_OR_RETURN(const auto open, draft.open_blocks.Build(kBlockFileFormat));
  if (open) {
    SB_ASSIGN_OR_RETURN(const FileRef file, folder_.Write(open->bytes(), kOpenSuffix));
    SB_ASSIGN_OR_RETURN(mark.open_file, EntryOf(file, *open, file_set.raw));
  }
  if (series_file_is_stale_ || mark.next_series_id != checkpoint_.next_series_id) {
    SB_ASSIGN_OR_RETURN(mark.series_file, WriteSeriesFile(handles));
  }
  SB_RETURN_IF_ERROR(Commit(mark, std::move(file_set)));
  series_file_is_stale_ = false;

  // For a moment a reader finds these samples both in the file and in the head, which is harmless.
  shard_.VisitSeries(draft.sealed_series, [&](size_t i, Series& series) {
    series.head.DropClosed(draft.sealed_counts[i]);
  });
  return OkStatus();
}

Status ShardStore::AddToCheckpoint(std::span<const SeriesHandle> handles, CheckpointDraft& draft) {
  struct Copy {
    std::vector<OwnedBlock::Ptr> closed;
    OwnedBlock::Ptr open;
  };
  std::vector<Copy> copies(handles.size());
  shard_.VisitSeries(handles, [&](size_t i, Series& series) {
    series.head.CloseUpTo(draft.retention.sealed_until);
    copies[i].closed.assign(series.head.closed().begin(), series.head.closed().end());
    if (!series.head.open().empty()) copies[i].open = series.head.open().Copy();
  });

  const std::shared_ptr<const SealedFiles> files = shard_.sealed();
  const std::shared_ptr<const Rollups> rollups = shard_.rollups();
  int64_t oldest_open = kMaxTime;
  SeriesCursor cursor;
  for (size_t i = 0; i < handles.size(); ++i) {
    auto& [closed, open] = copies[i];
    if (open) {
      draft.open_blocks.Add(handles[i].id, open->block());
      oldest_open = std::min(oldest_open, open->block().times.span.first);
    }
    const SeriesId id = handles[i].id;
    SeriesSnapshot snapshot{id, files, std::move(closed), rollups, rollups->RetentionStateOf(id)};
    SB_RETURN_IF_ERROR(draft.rewriter.RollUp(snapshot, draft.tiers));
    if (!snapshot.head.empty()) {
      draft.sealed_series.push_back(handles[i]);
      draft.sealed_counts.push_back(snapshot.head.size());
      SB_RETURN_IF_ERROR(draft.sealer.Add({id, nullptr, std::move(snapshot.head)},
                                          draft.rewriter.RuleForNewSamples(id)));
    } else if (!open && !draft.retention.seals_only) {
      SB_ASSIGN_OR_RETURN(const bool has_data, HasData(std::move(snapshot), {}, cursor));
      if (has_data || !shard_.RemoveIfHeadIsEmpty(handles[i])) continue;
      series_file_is_stale_ = true;
      draft.rewriter.Forget(id);
    }
  }
  shard_.LowerOldestUnsealed(oldest_open);
  return OkStatus();
}

StatusOr<FileRef> ShardStore::WriteSeriesFile(std::span<const SeriesHandle> handles) {
  SeriesFileBuilder builder;
  const auto keys = KeysOf(shard_, handles);
  if (keys.empty()) return FileRef();
  for (const auto& [id, key] : keys) SB_RETURN_IF_ERROR(builder.Add(id, key));
  SB_ASSIGN_OR_RETURN(const Bytes file, std::move(builder).Finish());
  return folder_.Write(file, kSeriesSuffix);
}

StatusOr<bool> ShardStore::Expire(const FileRewriter& rewriter) {
  FileSet file_set = CurrentFiles();
  bool expired = false;
  for (const int64_t step : file_set.Steps()) {
    const SealedFiles files = file_set.FilesOf(step);
    for (size_t i = files.size(); i-- > 0;) {
      SB_ASSIGN_OR_RETURN(const bool is_due, rewriter.IsRetentionDue(step, files[i]));
      if (!is_due) continue;
      expired = true;
      SB_RETURN_IF_ERROR(Replace(step, {i, i + 1},
                                 rewriter.Rewrite(step, {&files[i], 1}, /*applies_retention=*/true),
                                 file_set));
    }
  }
  // If no sample expired, the new floors are not worth a commit of their own.
  if (!expired && !rewriter.DropsATier()) return false;
  file_set.rollups.retention_states = rewriter.StatesAfter(&RetentionPlan::after_expiry);
  SB_RETURN_IF_ERROR(Commit(checkpoint_, std::move(file_set)));
  return expired;
}

Status ShardStore::Merge(MergeEffort effort, uint64_t max_bytes, const Retention& retention) {
  const MutexLock lock(mutex_);
  std::optional<FileRewriter> rewriter;
  const std::vector<int64_t> steps = CurrentFiles().Steps();
  for (const int64_t step : steps) {
    const std::vector<IndexRange> groups =
        PlanMerges(CurrentFiles().FilesOf(step), effort, max_bytes);
    for (const IndexRange group : groups) {
      if (!rewriter)
        PlanRetention(shard_.SeriesBelow(checkpoint_.next_series_id),
                      rewriter.emplace(retention, codec_));
      FileSet file_set = CurrentFiles();
      const auto inputs =
          std::span(file_set.FilesOf(step)).subspan(group.begin, group.end - group.begin);
      Status status = Replace(
          step, group, rewriter->Rewrite(step, inputs, /*applies_retention=*/false), file_set);
      if (status.ok()) status = Commit(checkpoint_, std::move(file_set));
      TryRemoveObsoleteFiles();
      SB_RETURN_IF_ERROR(status);
    }
  }
  return OkStatus();
}

std::vector<int64_t> ShardStore::FileSet::Steps() const {
  std::vector<int64_t> steps = {kRawStep};
  for (const auto& [step, files] : rollups.files) steps.push_back(step);
  return steps;
}

Status ShardStore::Replace(int64_t step, IndexRange replaced,
                           StatusOr<std::shared_ptr<const BlockFile>> blocks, FileSet& file_set) {
  SB_RETURN_IF_ERROR(blocks.status());
  SealedFiles& files = file_set.FilesOf(step);
  // Rewriting must not bring back into RAM what was taken out.
  const bool was_evicted = replaced.begin < replaced.end && files[replaced.begin].evicted;
  const auto place = files.erase(files.begin() + static_cast<ptrdiff_t>(replaced.begin),
                                 files.begin() + static_cast<ptrdiff_t>(replaced.end));
  if (*blocks == nullptr) return OkStatus();
  SB_ASSIGN_OR_RETURN(const FileRef file, folder_.Write((*blocks)->bytes(), SuffixOf(step)));
  SB_ASSIGN_OR_RETURN(const FileEntry entry, EntryOf(file, **blocks, {files.begin(), place}));
  SealedFile& added = *files.insert(place, {entry, *std::move(blocks)});
  if (was_evicted) SB_RETURN_IF_ERROR(folder_.Evict(added, SuffixOf(step)));
  return OkStatus();
}

Status ShardStore::Commit(const CheckpointMark& mark, FileSet file_set) {
  std::erase_if(file_set.rollups.files, [](const auto& tier) { return tier.second.empty(); });
  SB_RETURN_IF_ERROR(folder_.Commit(mark, file_set.raw, file_set.rollups));
  checkpoint_ = mark;
  shard_.Publish(std::move(file_set.raw), std::move(file_set.rollups));
  return OkStatus();
}

void ShardStore::TryRemoveObsoleteFiles() {
  if (const Status removed = folder_.RemoveObsoleteFiles(); !removed.ok()) {
    Log(Severity::kWarning, "unused files stay for now: {}", MessageOf(removed));
  }
}

Status ShardStore::CheckManifestIsKnown() const {
  if (!folder_.commit_is_uncertain() || shard_.rollups()->retention_states->empty())
    return OkStatus();
  return Error(StatusCode::kUnavailable,
               "the last checkpoint failed, and rollups cannot change until one works");
}

Status ShardStore::Append(const AdmittedRuns& admitted, const Retention& retention,
                          LogWriter& log) {
  SB_ASSIGN_OR_RETURN(const bool is_stored, shard_.TryAppend(admitted, log));
  if (is_stored) return OkStatus();

  // A sample is at or before the horizon, so it must be checked against the rollups. The lock keeps
  // a checkpoint from changing them meanwhile.
  const MutexLock lock(mutex_);
  SB_RETURN_IF_ERROR(CheckManifestIsKnown());
  WriteBatch& batch = admitted.batch;
  std::vector<uint32_t> left;
  for (const uint32_t run : admitted.picked) {
    SB_RETURN_IF_ERROR(RefuseOldSamples(shard_, retention, batch, batch.runs[run]));
    if (!batch.runs[run].empty()) left.push_back(run);
  }
  if (left.empty()) return OkStatus();
  return shard_.TryAppend({batch, left, kMaxTime, admitted.new_series}, log).status();
}

Status ShardStore::Delete(const Selector& selector, TimeRange range, LogWriter& log,
                          Deletion& outcome) {
  const MutexLock lock(mutex_);
  SB_RETURN_IF_ERROR(CheckManifestIsKnown());
  std::vector<SeriesRef> selected;
  SB_RETURN_IF_ERROR(shard_.Select(selector, NeverInterrupt, selected));
  std::vector<SeriesHandle> handles;
  SeriesCursor cursor;
  for (const SeriesRef& series : selected) {
    const SeriesSnapshot snapshot = shard_.Snapshot(series.handle(), range);
    SB_ASSIGN_OR_RETURN(const bool has_data, HasData(snapshot, range, cursor));
    if (!has_data) continue;
    handles.push_back(series.handle());
    SB_ASSIGN_OR_RETURN(const int64_t step, StepOfCutBucket(snapshot, range));
    outcome.widened_to_ms = std::max(outcome.widened_to_ms, step);
  }
  outcome.series += handles.size();
  return ForEachSlice(handles, kSeriesPerDeletion,
                      [&](auto slice) { return shard_.Delete(slice, range, &log); });
}

}  // namespace silverback::storage
