#include "silverback/storage/recovery/shard_recovery.h"

#include <algorithm>

#include "silverback/storage/files/series_file_v1.h"
#include "silverback/storage/recovery/sealed_loader.h"

namespace silverback::storage {
namespace {

void SortUnique(std::vector<SeriesId>& ids) {
  std::ranges::sort(ids);
  ids.resize(ids.size() - std::ranges::unique(ids).size());
}

}  // namespace

Status ShardRecovery::LoadSeries(DamageList& found) {
  const CheckpointMark& mark = manifest_.checkpoint;
  registry_->ReserveIdsBelow(mark.next_series_id);
  SegmentFiles segments;
  for (const SegmentEntry& entry : mark.segments) {
    SB_ASSIGN_OR_RETURN(segments.emplace_back(), folder_->OpenSegment(entry, kSegmentSuffix));
  }
  registry_->ReplaceSegments(std::move(segments));

  for (const SegmentEntry& entry : mark.series_files)
    SB_RETURN_IF_ERROR(LoadSeriesFile(entry, found));
  if (manifest_.series_file_v1)
    SB_RETURN_IF_ERROR(LoadSeriesFileV1(*manifest_.series_file_v1, found));
  registry_->FinishRestoring();
  return OkStatus();
}

Status ShardRecovery::LoadSeriesFile(const SegmentEntry& entry, DamageList& found) {
  SB_ASSIGN_OR_RETURN(const auto file, folder_->OpenSegment(entry, kSeriesSuffix));
  const auto loaded = file->Load();
  if (file->integrity() != Integrity::kIntact) found.push_back(file->DescribeDamage());
  if (file->integrity() == Integrity::kPartial) {
    // The lost series may have been written up to now.
    found.back().loss = Loss();
    return OkStatus();
  }
  SB_RETURN_IF_ERROR(loaded.status());

  slots_.reserve(slots_.size() + entry.series);
  for (const SeriesHandle& series :
       registry_->RestoreAll(**loaded, manifest_.checkpoint.sealed_since))
    slots_[series.id] = series.slot;
  return OkStatus();
}

Status ShardRecovery::LoadSeriesFileV1(FileRef file, DamageList& found) {
  if (file.number == 0) return OkStatus();
  const std::string path = folder_->PathOf(file, kSeriesSuffix);
  SB_ASSIGN_OR_RETURN(const Bytes bytes, folder_->Read(file, kSeriesSuffix));
  const StatusOr<Integrity> state =
      ReadSeriesFileV1(bytes, file.size, [&](SeriesId id, std::string_view key) {
        slots_[id] = registry_->Restore(id, key, kNoTimes, 0).slot;
      });
  SB_RETURN_IF_ERROR(WithContext(state.status(), path));
  if (*state == Integrity::kRecovered) found.push_back(Damage::OfOneCopy(path));
  if (*state == Integrity::kPartial)
    found.push_back(
        {path, "the labels of some series are damaged or missing in both copies", Loss()});
  return OkStatus();
}

Status ShardRecovery::LoadBlocks(uint64_t room, DamageList& found) {
  // The first queries are likely to need these. MemoryGovernor loads the rest after the start.
  constexpr uint64_t kMaxBytesAtStart = uint64_t{4} << 20;
  constexpr uint64_t kMaxVerifiedSegmentBytes = uint64_t{64} << 10;
  if (!manifest_.series_file_v1) room = std::min(room, kMaxBytesAtStart);

  const IndexSnapshot index = registry_->snapshot();
  SealedLoader loader(index, *folder_, found);
  SB_ASSIGN_OR_RETURN(SealedFiles files, loader.LoadAll(manifest_.sealed, kBlocksSuffix, room));
  Rollups rollups;
  for (const auto& [step, entries] : manifest_.rollups) {
    SB_ASSIGN_OR_RETURN(rollups.files[step], loader.LoadAll(entries, kRollupsSuffix, room));
  }
  // Small segments are verified now, so that damage shows at once.
  for (const auto& segment : *index.segments) {
    const SegmentFile& file = *segment;
    if (file.entry().file.size > std::min(room, kMaxVerifiedSegmentBytes)) continue;
    room -= file.entry().file.size;
    if (const Status loaded = file.Load().status(); file.integrity() != Integrity::kPartial)
      SB_RETURN_IF_ERROR(loaded);
  }

  if (const FileEntry& entry = manifest_.checkpoint.open_file; entry.file.number != 0) {
    SB_ASSIGN_OR_RETURN(const SealedFile open, loader.Load(entry, kOpenSuffix, files));
    RestoreOpenBlocks(*open.blocks);
    shard_->LowerOldestUnsealed(entry.span.first);
  }
  rollups.retention_states =
      std::make_shared<RetentionStates>(std::move(manifest_.retention_states));
  shard_->Publish(std::move(files), std::move(rollups));
  return manifest_.series_file_v1 ? ComputeSpans() : OkStatus();
}

Status ShardRecovery::ComputeSpans() {
  Status status;
  std::vector<SeriesHandle> handles;
  std::vector<TimeRange> spans;
  shard_->ForEachFile([&](int64_t step, const SealedFile& stored) {
    const StatusOr<SealedFile> file = stored.Loaded();
    status.Update(file.status());
    if (!file.ok()) return;
    handles.clear();
    spans.clear();
    file->blocks->ForEachBlock([&](SeriesId id, const codecs::Block& block) {
      handles.push_back(HandleOf(id));
      spans.push_back(step == kRawStep ? block.times.span : WholeBuckets(block.times.span, step));
    });
    shard_->VisitSeries(handles,
                        [&](size_t i, Series&, TimeRange& span) { span = Hull(span, spans[i]); });
  });
  return status;
}

// The blocks are restored as closed ones, which needs no decoding. Sealing joins them to what
// follows.
void ShardRecovery::RestoreOpenBlocks(const BlockFile& file) {
  std::vector<codecs::Block> blocks;
  std::vector<SeriesHandle> handles;
  file.ForEachBlock([&](SeriesId id, const codecs::Block& block) {
    blocks.push_back(block);
    handles.push_back(HandleOf(id));
  });

  absl::flat_hash_map<std::pair<const uint8_t*, size_t>, std::shared_ptr<const Bytes>> copies;
  shard_->VisitSeries(handles, [&](size_t i, Series& series, TimeRange&) {
    auto& times = copies[{blocks[i].times.bytes.data(), blocks[i].times.bytes.size()}];
    if (times == nullptr) times = OwnedBlock::CopyTimes(blocks[i]);
    series.head.AddClosed(std::make_shared<OwnedBlock>(blocks[i], times));
  });
}

Status ShardRecovery::Apply(const LogRecord& record) {
  switch (record.kind) {
    case FrameKind::kLogSeries:
    case FrameKind::kLogCompressedSeries:
      return ApplySeries(record);
    case FrameKind::kLogSamples:
    case FrameKind::kLogMixedSamples:
      return ApplySamples(record);
    case FrameKind::kLogPosition: {
      SB_ASSIGN_OR_RETURN(manifest_.checkpoint.position, ParseLoggedPosition(record.body));
      return OkStatus();
    }
    default:
      return ApplyDeletion(record.body);
  }
}

Status ShardRecovery::ApplySeries(const LogRecord& record) {
  // Each of these records is in the log twice.
  if (std::ranges::equal(record.body, last_series_record_)) return OkStatus();
  last_series_record_.assign(record.body.begin(), record.body.end());

  Bytes buffer;
  SB_ASSIGN_OR_RETURN(const auto series, ParseLoggedSeries(record, buffer));
  const IndexSnapshot index = registry_->snapshot();
  SeriesId last_ended = 0;
  for (const auto& file : *index.segments) last_ended = std::max(last_ended, file->entry().last_id);
  for (const auto& [id, key] : series) {
    if (HandleOf(id).slot != kNoSlot) continue;
    std::optional<IndexSnapshot::EndedSeries> ended;
    if (id <= last_ended) {
      SB_ASSIGN_OR_RETURN(ended, index.FindEnded(key));
    }
    if (!ended || ended->id != id) ended = {id, kNoTimes, 0};
    slots_[id] = registry_->Restore(id, key, ended->span, ended->file_number).slot;
  }
  return OkStatus();
}

// A series that was written during the checkpoint that ended it has samples here, and no record.
Status ShardRecovery::ApplySamples(const LogRecord& record) {
  std::vector<SeriesId> unknown;
  const auto slot_of = [&](SeriesId id) {
    const auto found = slots_.find(id);
    if (found != slots_.end()) return found->second;
    unknown.push_back(id);
    return kNoSlot;
  };
  SB_RETURN_IF_ERROR(shard_->Replay(record, slot_of));
  if (unknown.empty()) return OkStatus();
  SB_ASSIGN_OR_RETURN(const bool found_any, BringBack(std::exchange(unknown, {})));
  return found_any ? shard_->Replay(record, slot_of) : OkStatus();
}

StatusOr<bool> ShardRecovery::BringBack(std::vector<SeriesId> ids) {
  SortUnique(ids);
  for (const SeriesId id : ids) slots_[id] = kNoSlot;
  // An id whose record was lost must not go to another series.
  registry_->ReserveIdsBelow(ids.back() + 1);

  bool found_any = false;
  SB_RETURN_IF_ERROR(registry_->snapshot().ForEachEnded(
      ids, {}, [&](const SegmentFile& file, const Segment& segment, Ordinal series) {
        const SeriesId id = segment.IdOf(series);
        slots_[id] = registry_
                         ->Restore(id, LabelSetReader(segment).KeyOf(series),
                                   segment.SpanOf(series), file.entry().file.number)
                         .slot;
        found_any = true;
        return OkStatus();
      }));
  return found_any;
}

Status ShardRecovery::ApplyDeletion(ByteView body) {
  SB_ASSIGN_OR_RETURN(const LoggedDeletion deletion, ParseLoggedDeletion(body));
  std::vector<SeriesHandle> handles;
  for (const SeriesId id : deletion.ids) {
    handles.push_back(HandleOf(id));
    deleted_from_.push_back(id);
    registry_->ReserveIdsBelow(id + 1);
  }
  return shard_->Delete(handles, deletion.range, nullptr);
}

void ShardRecovery::RefreshSlots() {
  slots_.clear();
  last_series_record_.clear();
  for (const IndexSnapshot::LiveSeries& series : registry_->snapshot().ListLive())
    slots_[series.handle.id] = series.handle.slot;
}

// The deletions that a checkpoint has taken out of the log are known by their tombstones.
StatusOr<std::vector<SeriesHandle>> ShardRecovery::Finish() {
  registry_->FinishRestoring();
  shard_->ForEachFile([&](int64_t, const SealedFile& file) {
    if (!file.tombstones) return;
    for (const auto& [id, ranges] : *file.tombstones) deleted_from_.push_back(id);
  });
  std::vector<SeriesHandle> handles;
  if (deleted_from_.empty()) return handles;

  SortUnique(deleted_from_);
  RefreshSlots();
  std::vector<SeriesId> not_live;
  for (const SeriesId id : deleted_from_)
    slots_.contains(id) ? handles.push_back(HandleOf(id)) : not_live.push_back(id);
  SB_RETURN_IF_ERROR(registry_->snapshot().ForEachEnded(
      not_live, {}, [&](const SegmentFile&, const Segment& segment, Ordinal series) {
        handles.push_back(HandleOf(segment.IdOf(series)));
        return OkStatus();
      }));
  return handles;
}

SeriesHandle ShardRecovery::HandleOf(SeriesId id) const {
  const auto found = slots_.find(id);
  return {id, found == slots_.end() ? kNoSlot : found->second, shard_->number()};
}

}  // namespace silverback::storage
