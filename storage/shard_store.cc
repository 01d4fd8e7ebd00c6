#include "silverback/storage/shard_store.h"

#include <algorithm>

#include "silverback/storage/block_sealer.h"
#include "silverback/storage/files/series_file.h"
#include "silverback/storage/logging.h"

namespace silverback::storage {
namespace {

// How many series' blocks or keys are copied out before they are encoded.
constexpr size_t kSeriesPerSlice = 128;
// How many series one hold of the shard's lock deletes from.
constexpr size_t kSeriesPerDeletion = 2048;

template <typename Visit>
Status ForEachSlice(std::span<const SeriesHandle> handles, size_t size, const Visit& visit) {
  for (size_t at = 0; at < handles.size(); at += size) {
    SB_RETURN_IF_ERROR(visit(handles.subspan(at, std::min(size, handles.size() - at))));
  }
  return OkStatus();
}

}  // namespace

struct ShardStore::CheckpointDraft {
  explicit CheckpointDraft(const codecs::CodecChoice& codec) : sealer(codec) {}

  BlockSealer sealer;
  BlockFileBuilder open_blocks;
  // The series that gave closed blocks to the sealer, and how many each.
  std::vector<SeriesHandle> sealed_series;
  std::vector<size_t> sealed_counts;
};

StatusOr<ShardRecovery> ShardStore::Load() {
  SB_ASSIGN_OR_RETURN(Manifest manifest, folder_.ReadManifest());
  checkpoint_ = manifest.checkpoint;
  return ShardRecovery::Load(shard_, folder_, std::move(manifest));
}

Status ShardStore::Tidy() {
  SB_RETURN_IF_ERROR(folder_.Sync());
  return folder_.RemoveGarbage();
}

Status ShardStore::Checkpoint(uint64_t log_segment, int64_t cutoff) {
  const std::lock_guard lock(mutex_);
  const int64_t oldest = shard_.TakeOldestUnsealed();
  const Status result = WriteCheckpoint(log_segment, cutoff);
  if (!result.ok()) shard_.NoteUnsealed(oldest);
  return Conclude(result);
}

// Writes go on meanwhile, so the files may hold some samples that the log from `log_segment` on
// holds too. That is harmless: replaying a write or a deletion twice gives the same result.
Status ShardStore::WriteCheckpoint(uint64_t log_segment, int64_t cutoff) {
  CheckpointMark mark{log_segment, shard_.next_series_id(), checkpoint_.series_file, {}};
  const std::vector<SeriesHandle> handles = shard_.SeriesBelow(mark.next_series_id);
  CheckpointDraft draft(codec_);
  SB_RETURN_IF_ERROR(ForEachSlice(handles, kSeriesPerSlice,
                                  [&](auto slice) { return Collect(slice, cutoff, draft); }));

  SealedFiles files = *shard_.sealed();
  SB_ASSIGN_OR_RETURN(auto blocks, draft.sealer.Finish());
  SB_RETURN_IF_ERROR(InsertFile(std::move(blocks), files.size(), files));
  if (!draft.open_blocks.empty()) {
    SB_ASSIGN_OR_RETURN(mark.open_file, folder_.Write(draft.open_blocks.Finish(), kOpenSuffix));
  }
  if (series_removed_ || mark.next_series_id != checkpoint_.next_series_id) {
    SB_ASSIGN_OR_RETURN(mark.series_file, WriteSeriesFile(handles));
  }
  SB_RETURN_IF_ERROR(folder_.Commit(mark, files));
  checkpoint_ = mark;
  series_removed_ = false;

  // For a moment a reader finds these samples both in the file and in the head, which is the same.
  shard_.set_sealed(std::move(files));
  shard_.VisitSeries(draft.sealed_series, [&](size_t i, Series& series) {
    series.head.DropClosed(draft.sealed_counts[i]);
  });
  return OkStatus();
}

Status ShardStore::Collect(std::span<const SeriesHandle> handles, int64_t cutoff,
                           CheckpointDraft& draft) {
  struct Copy {
    std::vector<OwnedBlock::Ptr> closed;
    OwnedBlock::Ptr open;
  };
  std::vector<Copy> copies(handles.size());
  shard_.VisitSeries(handles, [&](size_t i, Series& series) {
    series.head.CloseUpTo(cutoff);
    copies[i].closed.assign(series.head.closed().begin(), series.head.closed().end());
    if (!series.head.open().empty()) copies[i].open = series.head.open().Copy();
  });

  int64_t oldest_open = kMaxTime;
  SeriesCursor cursor;
  for (size_t i = 0; i < handles.size(); ++i) {
    auto& [closed, open] = copies[i];
    if (open) {
      draft.open_blocks.Add(handles[i].id, open->block());
      oldest_open = std::min(oldest_open, open->block().times.span.first);
    }
    if (!closed.empty()) {
      draft.sealed_series.push_back(handles[i]);
      draft.sealed_counts.push_back(closed.size());
      SB_RETURN_IF_ERROR(draft.sealer.Add({handles[i].id, nullptr, std::move(closed)}));
    } else if (!open) {
      cursor.Reset({handles[i].id, shard_.sealed(), {}}, {});
      SB_ASSIGN_OR_RETURN(const bool has_samples, cursor.HasSamples());
      if (!has_samples && shard_.RemoveIfHeadIsEmpty(handles[i])) series_removed_ = true;
    }
  }
  shard_.NoteUnsealed(oldest_open);
  return OkStatus();
}

StatusOr<FileRef> ShardStore::WriteSeriesFile(std::span<const SeriesHandle> handles) {
  SeriesFileBuilder builder;
  // Only a checkpoint removes series, so their keys stay put outside the shard's lock.
  std::vector<std::pair<SeriesId, std::string_view>> keys;
  shard_.VisitSeries(handles,
                     [&](size_t, Series& series) { keys.emplace_back(series.id, series.key()); });
  if (keys.empty()) return FileRef();
  for (const auto& [id, key] : keys) SB_RETURN_IF_ERROR(builder.Add(id, key));
  SB_ASSIGN_OR_RETURN(const Bytes file, std::move(builder).Finish());
  return folder_.Write(file, kSeriesSuffix);
}

Status ShardStore::Merge(MergeEffort effort) {
  const std::lock_guard lock(mutex_);
  for (const IndexRange group : PlanMerges(*shard_.sealed(), effort)) {
    SB_RETURN_IF_ERROR(Conclude(MergeGroup(group)));
  }
  return OkStatus();
}

Status ShardStore::MergeGroup(IndexRange group) {
  SealedFiles files = *shard_.sealed();
  const auto begin = files.begin() + static_cast<ptrdiff_t>(group.begin);
  const auto end = files.begin() + static_cast<ptrdiff_t>(group.end);
  const auto inputs = std::make_shared<const SealedFiles>(begin, end);
  files.erase(begin, end);

  std::vector<SeriesId> ids;
  for (const SealedFile& input : *inputs) {
    input.blocks->ForEachBlock([&](SeriesId id, const codecs::Block&) { ids.push_back(id); });
  }
  std::ranges::sort(ids);
  ids.erase(std::unique(ids.begin(), ids.end()), ids.end());

  BlockSealer sealer(codec_);
  for (const SeriesId id : ids) SB_RETURN_IF_ERROR(sealer.Add({id, inputs, {}}));
  SB_ASSIGN_OR_RETURN(auto blocks, sealer.Finish());
  SB_RETURN_IF_ERROR(InsertFile(std::move(blocks), group.begin, files));
  SB_RETURN_IF_ERROR(folder_.Commit(checkpoint_, files));
  shard_.set_sealed(std::move(files));
  return OkStatus();
}

Status ShardStore::InsertFile(std::shared_ptr<const BlockFile> blocks, size_t position,
                              SealedFiles& files) {
  if (!blocks) return OkStatus();
  SB_ASSIGN_OR_RETURN(const FileRef file, folder_.Write(blocks->bytes(), kBlocksSuffix));
  files.insert(files.begin() + static_cast<ptrdiff_t>(position),
               {file.number, std::move(blocks), nullptr});
  return OkStatus();
}

Status ShardStore::Conclude(const Status& result) {
  if (const Status removed = folder_.RemoveGarbage(); !removed.ok()) {
    Log(Severity::kWarning, "unused files stay for now: {}", MessageOf(removed));
  }
  return result;
}

StatusOr<uint64_t> ShardStore::Delete(const Selector& selector, TimeRange range, LogWriter& log) {
  const std::lock_guard lock(mutex_);
  std::vector<SeriesRef> selected;
  SB_RETURN_IF_ERROR(shard_.Select(selector, NeverInterrupt, selected));
  std::vector<SeriesHandle> handles;
  SeriesCursor cursor;
  for (const SeriesRef& series : selected) {
    cursor.Reset(shard_.Snapshot(series.handle, range), range);
    SB_ASSIGN_OR_RETURN(const bool has_samples, cursor.HasSamples());
    if (has_samples) handles.push_back(series.handle);
  }
  SB_RETURN_IF_ERROR(ForEachSlice(handles, kSeriesPerDeletion,
                                  [&](auto slice) { return shard_.Delete(slice, range, &log); }));
  return handles.size();
}

}  // namespace silverback::storage
