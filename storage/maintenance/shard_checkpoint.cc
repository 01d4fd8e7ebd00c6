#include "silverback/storage/maintenance/shard_checkpoint.h"

#include <algorithm>

#include "silverback/storage/rollup/policy_assignment.h"
#include "silverback/storage/rollup/tier_reader.h"

namespace silverback::storage {
namespace {

// How many series' blocks are copied out before they are encoded.
constexpr size_t kSeriesPerSlice = 128;

std::vector<SegmentEntry> EntriesOf(const SegmentFiles& files) {
  std::vector<SegmentEntry> entries;
  entries.reserve(files.size());
  for (const auto& file : files) entries.push_back(file->entry());
  return entries;
}

SeriesSnapshot SnapshotOfFiles(SeriesId id, std::shared_ptr<const SealedFiles> sealed,
                               const std::shared_ptr<const Rollups>& rollups) {
  return {id, std::move(sealed), {}, rollups, rollups->RetentionStateOf(id)};
}

}  // namespace

struct ShardCheckpoint::Draft {
  // These are the files as the checkpoint found them, and as it will leave them.
  const std::shared_ptr<const SealedFiles> sealed;
  const std::shared_ptr<const Rollups> rollups;
  FileSet file_set;

  BlockSealer sealer = {};
  FileRewriter::TierChanges tiers = {};
  BlockFileBuilder open_blocks = {};
  // The series that gave closed blocks to the sealer, and how many each.
  std::vector<SeriesHandle> sealed_series = {};
  std::vector<size_t> sealed_counts = {};
  int64_t newest = kMinTime;  // It is the last time of the blocks that were taken from heads.
  bool a_span_starts_earlier = false;

  std::vector<SeriesToWrite> staying = {};
  std::vector<SeriesToWrite> ending = {};
  std::vector<SeriesHandle> empty = {};
};

Status ShardCheckpoint::Seal(std::optional<uint64_t>& saved_version) {
  const SeriesRegistry::CheckpointStart start = registry_.StartCheckpoint();
  // The spans in RAM are about to change, so after a failure the series files are out of date.
  const bool were_saved = std::exchange(saved_version, std::nullopt) == start.version;
  const std::vector<LiveSeries> live = start.index.ListLive();
  Draft draft{shard_.sealed(), shard_.rollups(), files_.Current()};
  SB_ASSIGN_OR_RETURN(RetentionStates states,
                      AssignPolicies(*draft.rollups->retention_states, *request_.retention.policies,
                                     start.index, live));
  if (states.selectors_hash != draft.rollups->retention_states->selectors_hash) {
    for (const int64_t step : draft.file_set.Steps()) {
      for (SealedFile& file : draft.file_set.FilesOf(step)) file.oldest_by_policy.clear();
    }
  }
  rewriter_.emplace(request_.retention, codec_, std::move(states));

  for (size_t first = 0; first < live.size(); first += kSeriesPerSlice)
    SB_RETURN_IF_ERROR(AddLiveSeries(
        std::span(live).subspan(first, std::min(kSeriesPerSlice, live.size() - first)), draft));
  SB_RETURN_IF_ERROR(WriteTiers(/*all=*/true, draft));
  SB_RETURN_IF_ERROR(RollUpEndedSeries(live, draft));

  // A series is dropped before the commit, since one that is written meanwhile must be saved.
  const std::vector<SeriesId> dropped = registry_.Drop(draft.empty);
  std::erase_if(draft.staying, [&](const SeriesToWrite& series) {
    return std::ranges::binary_search(dropped, series.id);
  });
  gone_ = registry_.dropped();

  CheckpointMark mark = files_.mark();
  mark.first_log_segment = request_.log_segment;
  mark.position = request_.position;
  mark.next_series_id = start.next_id;
  SB_RETURN_IF_ERROR(WriteBlocks(draft, mark));
  const bool saves_live =
      !were_saved || draft.a_span_starts_earlier || !dropped.empty() || !draft.ending.empty();
  SB_ASSIGN_OR_RETURN(SegmentFiles segments, WriteIndex(start, saves_live, draft, mark));
  draft.file_set.rollups.retention_states =
      rewriter_->StatesAfter(&RetentionPlan::after_rollup, gone_);
  draft.file_set.rollups.deleted.clear();
  SB_RETURN_IF_ERROR(files_.Commit(std::move(mark), std::move(draft.file_set)));
  saved_version = start.version;

  // For a moment a reader finds these samples both in the file and in the head, which is harmless.
  shard_.VisitSeries(draft.sealed_series, [&](size_t i, Series& series, TimeRange&) {
    series.head.DropClosed(draft.sealed_counts[i]);
  });
  std::vector<SeriesHandle> ended;
  ended.reserve(draft.ending.size());
  for (const SeriesToWrite& series : draft.ending)
    ended.push_back(start.index.live->HandleOf(series.ordinal));
  registry_.FinishCheckpoint(start, std::move(segments), ended);
  return OkStatus();
}

Status ShardCheckpoint::AddLiveSeries(std::span<const LiveSeries> series, Draft& draft) {
  const int64_t sealed_until =
      request_.keeps_blocks_open ? kMinTime : request_.retention.sealed_until;
  std::vector<SeriesHandle> handles(series.size());
  std::ranges::transform(series, handles.begin(), &LiveSeries::handle);
  std::vector<Shard::HeadCopy> heads = shard_.CopyHeads(handles, sealed_until, request_.silence);

  int64_t oldest_open = kMaxTime;
  SeriesCursor cursor;
  for (size_t i = 0; i < series.size(); ++i) {
    Shard::HeadCopy& head = heads[i];
    const SeriesId id = handles[i].id;
    draft.a_span_starts_earlier |= head.starts_earlier;
    if (head.open || !head.closed.empty()) draft.newest = std::max(draft.newest, head.span.last);
    if (head.open) {
      draft.open_blocks.Add(id, head.open->block());
      oldest_open = std::min(oldest_open, head.open->block().times.span.first);
    }

    SeriesSnapshot snapshot = SnapshotOfFiles(id, draft.sealed, draft.rollups);
    snapshot.head = std::move(head.closed);
    SB_RETURN_IF_ERROR(rewriter_->RollUp(snapshot, draft.tiers));
    bool has_data = true;
    if (!snapshot.head.empty()) {
      draft.sealed_series.push_back(handles[i]);
      draft.sealed_counts.push_back(snapshot.head.size());
      SB_RETURN_IF_ERROR(draft.sealer.Add({id, nullptr, std::move(snapshot.head)},
                                          rewriter_->RuleForNewSamples(id)));
    } else if (!head.open && (head.is_silent || !request_.retention.seals_only)) {
      SB_ASSIGN_OR_RETURN(has_data, HasData(std::move(snapshot), {}, cursor));
    }

    if (!has_data && !request_.is_in_replay) draft.empty.push_back(handles[i]);
    (head.is_silent && has_data ? draft.ending : draft.staying)
        .push_back({id, series[i].ordinal, head.span});
  }
  shard_.LowerOldestUnsealed(oldest_open);
  return WriteTiers(/*all=*/false, draft);
}

// Each of the two passes writes files of its own, as a file takes its series in order.
Status ShardCheckpoint::RollUpEndedSeries(std::span<const LiveSeries> live, Draft& draft) {
  const auto roll_up = [&](SeriesId id) {
    if (std::ranges::binary_search(live, id, {},
                                   [](const LiveSeries& series) { return series.handle.id; }))
      return OkStatus();
    SB_RETURN_IF_ERROR(
        rewriter_->RollUp(SnapshotOfFiles(id, draft.sealed, draft.rollups), draft.tiers));
    return WriteTiers(/*all=*/false, draft);
  };
  SB_RETURN_IF_ERROR(rewriter_->ForEachThatFillsTiers(roll_up));
  SB_RETURN_IF_ERROR(WriteTiers(/*all=*/true, draft));
  for (const auto& [id, ranges] : draft.rollups->deleted) {
    if (!rewriter_->FillsTiers(id)) SB_RETURN_IF_ERROR(roll_up(id));
  }
  return WriteTiers(/*all=*/true, draft);
}

Status ShardCheckpoint::WriteTiers(bool all, Draft& draft) {
  for (auto next = draft.tiers.begin(); next != draft.tiers.end();) {
    const auto& [step, change] = *next;
    if (!all && change.sealer.memory_bytes() < request_.max_file_bytes) {
      ++next;
      continue;
    }
    SealedFiles& files = draft.file_set.FilesOf(step);
    AddTombstones(change.replaced, files);
    SB_ASSIGN_OR_RETURN(const auto buckets, change.sealer.Finish());
    SB_RETURN_IF_ERROR(files_.Append(step, buckets, draft.file_set));
    // Nothing can evict the file before the commit, and more may follow it.
    if (!all && buckets) SB_RETURN_IF_ERROR(files_.folder().Evict(files.back(), kRollupsSuffix));
    next = draft.tiers.erase(next);
  }
  return OkStatus();
}

Status ShardCheckpoint::WriteBlocks(Draft& draft, CheckpointMark& mark) {
  SB_ASSIGN_OR_RETURN(const auto sealed, std::exchange(draft.sealer, {}).Finish());
  SB_RETURN_IF_ERROR(files_.Append(kRawStep, sealed, draft.file_set));

  mark.open_file = {};
  SB_ASSIGN_OR_RETURN(const auto open,
                      std::exchange(draft.open_blocks, {}).Build(kBlockFileFormat));
  if (!open) return OkStatus();
  SB_ASSIGN_OR_RETURN(const FileRef file, files_.folder().Write(open->bytes(), kOpenSuffix));
  SB_ASSIGN_OR_RETURN(mark.open_file, EntryOf(file, *open, draft.file_set.raw));
  return OkStatus();
}

StatusOr<SegmentFiles> ShardCheckpoint::WriteIndex(const SeriesRegistry::CheckpointStart& start,
                                                   bool saves_live, Draft& draft,
                                                   CheckpointMark& mark) {
  mark.sealed_since = saves_live ? kMinTime : std::max(mark.sealed_since, draft.newest);
  if (saves_live) {
    SB_ASSIGN_OR_RETURN(mark.series_files,
                        WriteLiveSeries(files_.folder(), *start.index.live, draft.staying));
  }

  std::vector<SeriesToRemove> removed = start.returned;
  const IndexSnapshot latest = registry_.snapshot();
  for (const SeriesId id : *latest.deleted) removed.push_back({id});
  std::ranges::sort(removed, {}, &SeriesToRemove::id);
  SB_ASSIGN_OR_RETURN(SegmentFiles segments,
                      UpdateSegments(files_.folder(), start.index, removed, draft.ending));
  mark.segments = EntriesOf(segments);
  return segments;
}

StatusOr<bool> ShardCheckpoint::Expire() {
  FileSet file_set = files_.Current();
  std::vector<SeriesId> emptied;
  TimeRange rewritten = kNoTimes;
  bool expired = false;
  for (const int64_t step : file_set.Steps()) {
    SealedFiles& files = file_set.FilesOf(step);
    for (size_t i = files.size(); i-- > 0;) {
      SB_ASSIGN_OR_RETURN(const bool is_due, rewriter_->IsRetentionDue(step, files[i]));
      if (!is_due) continue;
      expired = true;
      rewritten =
          Hull(rewritten, step == kRawStep ? files[i].span : WholeBuckets(files[i].span, step));
      SB_ASSIGN_OR_RETURN(const auto rest, rewriter_->Expire(step, files[i], emptied));
      SB_RETURN_IF_ERROR(files_.Replace(step, {i, i + 1}, rest, file_set));
    }
  }
  // If no sample expired, the new floors are not worth a commit of their own.
  if (!expired && !rewriter_->DropsATier()) {
    files_.Publish(std::move(file_set));
    return false;
  }

  // The labels of an ended series go in the same commit as the last of its data.
  file_set.rollups.retention_states = rewriter_->StatesAfter(&RetentionPlan::after_expiry, gone_);
  SB_ASSIGN_OR_RETURN(const auto removed,
                      FindEmptyEndedSeries(std::move(emptied), rewritten, file_set));
  SB_ASSIGN_OR_RETURN(SegmentFiles segments,
                      UpdateSegments(files_.folder(), registry_.snapshot(), removed, {}));
  for (const SeriesToRemove& series : removed) gone_.push_back(series.id);
  std::ranges::sort(gone_);
  if (!removed.empty())
    file_set.rollups.retention_states = rewriter_->StatesAfter(&RetentionPlan::after_expiry, gone_);

  CheckpointMark mark = files_.mark();
  mark.segments = EntriesOf(segments);
  SB_RETURN_IF_ERROR(files_.Commit(std::move(mark), std::move(file_set)));
  registry_.ReplaceSegments(std::move(segments), removed);
  return expired;
}

// A series that was written while it ended has samples in the log and no record there, so it must
// keep its place in the segment. One that returns from here on gets a record.
StatusOr<std::vector<SeriesToRemove>> ShardCheckpoint::FindEmptyEndedSeries(
    std::vector<SeriesId> candidates, TimeRange range, const FileSet& file_set) const {
  const std::vector<SeriesId> returned = registry_.returned();
  std::erase_if(candidates, [&](SeriesId id) { return std::ranges::binary_search(returned, id); });
  std::ranges::sort(candidates);
  candidates.resize(candidates.size() - std::ranges::unique(candidates).size());

  const auto sealed = std::make_shared<const SealedFiles>(file_set.raw);
  const auto rollups = std::make_shared<const Rollups>(file_set.rollups);
  std::vector<SeriesToRemove> empty;
  SeriesCursor cursor;
  SB_RETURN_IF_ERROR(registry_.snapshot().ForEachEnded(
      candidates, range, [&](const SegmentFile& file, const Segment& segment, Ordinal series) {
        const SeriesId id = segment.IdOf(series);
        SB_ASSIGN_OR_RETURN(const bool has_data,
                            HasData(SnapshotOfFiles(id, sealed, rollups), {}, cursor));
        if (!has_data) empty.push_back({id, file.entry().file.number});
        return OkStatus();
      }));
  std::ranges::sort(empty, {}, &SeriesToRemove::id);
  return empty;
}

}  // namespace silverback::storage
