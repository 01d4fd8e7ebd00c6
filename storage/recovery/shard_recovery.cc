#include "silverback/storage/recovery/shard_recovery.h"

#include <algorithm>

#include "silverback/storage/files/series_file.h"
#include "silverback/storage/recovery/sealed_loader.h"

namespace silverback::storage {

Status ShardRecovery::LoadSeries(DamageList& found) {
  shard_->ReserveSeriesIdsBelow(manifest_.checkpoint.next_series_id);
  const FileRef file = manifest_.checkpoint.series_file;
  if (file.number == 0) return OkStatus();
  const std::string path = folder_->PathOf(file, kSeriesSuffix);
  SB_ASSIGN_OR_RETURN(const Bytes bytes, folder_->Read(file, kSeriesSuffix));
  const StatusOr<Integrity> state = ReadSeriesFile(
      bytes, file.size,
      [&](SeriesId id, std::string_view key) { slots_[id] = shard_->Restore(id, key).slot; });
  SB_RETURN_IF_ERROR(WithContext(state.status(), path));
  if (*state == Integrity::kRecovered) found.push_back(Damage::OfOneCopy(path));
  if (*state == Integrity::kPartial)
    found.push_back(
        {path, "the labels of some series are damaged or missing in both copies", Loss()});
  return OkStatus();
}

Status ShardRecovery::LoadBlocks(uint64_t room, DamageList& found) {
  SealedLoader loader(*shard_, *folder_, found);
  Rollups rollups;
  for (const auto& [step, entries] : manifest_.rollups) {
    SB_ASSIGN_OR_RETURN(rollups.files[step], loader.LoadAll(entries, kRollupsSuffix, room));
  }
  SB_ASSIGN_OR_RETURN(SealedFiles files, loader.LoadAll(manifest_.sealed, kBlocksSuffix, room));
  if (const FileEntry& entry = manifest_.checkpoint.open_file; entry.file.number != 0) {
    SB_ASSIGN_OR_RETURN(const SealedFile open, loader.Load(entry, kOpenSuffix, files));
    RestoreOpenBlocks(*open.blocks);
    shard_->LowerOldestUnsealed(entry.span.first);
  }
  for (const auto& [id, state] : manifest_.retention_states)
    shard_->RaiseHorizon(state->exact_floor());
  rollups.retention_states =
      std::make_shared<RetentionStates>(std::move(manifest_.retention_states));
  shard_->Publish(std::move(files), std::move(rollups));
  return OkStatus();
}

// The blocks are restored as closed ones, which needs no decoding. Sealing joins them to what
// follows.
void ShardRecovery::RestoreOpenBlocks(const BlockFile& file) {
  std::vector<codecs::Block> blocks;
  handles_.clear();
  file.ForEachBlock([&](SeriesId id, const codecs::Block& block) {
    blocks.push_back(block);
    AddHandle(id);
  });
  absl::flat_hash_map<std::pair<const uint8_t*, size_t>, std::shared_ptr<const Bytes>> copies;
  shard_->VisitSeries(handles_, [&](size_t i, Series& series) {
    auto& times = copies[{blocks[i].times.bytes.data(), blocks[i].times.bytes.size()}];
    if (times == nullptr) times = OwnedBlock::CopyTimes(blocks[i]);
    series.head.AddClosed(std::make_shared<OwnedBlock>(blocks[i], times));
  });
}

Status ShardRecovery::Apply(const LogRecord& record) {
  handles_.clear();
  switch (record.kind) {
    case FrameKind::kLogSeries:
      return ApplySeries(record.body);
    case FrameKind::kLogSamples:
      return ApplySamples(record.body);
    case FrameKind::kLogPosition: {
      SB_ASSIGN_OR_RETURN(manifest_.checkpoint.position, ParseLoggedPosition(record.body));
      return OkStatus();
    }
    default:
      return ApplyDeletion(record.body);
  }
}

Status ShardRecovery::ApplySeries(ByteView body) {
  SB_ASSIGN_OR_RETURN(const auto series, ParseLoggedSeries(body));
  for (const auto& [id, key] : series) {
    if (id >= manifest_.checkpoint.next_series_id && !slots_.contains(id))
      slots_[id] = shard_->Restore(id, key).slot;
  }
  return OkStatus();
}

Status ShardRecovery::ApplySamples(ByteView body) {
  SeriesId highest_unknown = 0;
  const Status status = shard_->Replay(body, [&](SeriesId id) {
    const auto found = slots_.find(id);
    if (found != slots_.end()) return found->second;
    highest_unknown = std::max(highest_unknown, id);
    return kNoSlot;
  });
  if (highest_unknown > 0) AddHandle(highest_unknown);
  return status;
}

Status ShardRecovery::ApplyDeletion(ByteView body) {
  SB_ASSIGN_OR_RETURN(const LoggedDeletion deletion, ParseLoggedDeletion(body));
  for (const SeriesId id : deletion.ids) AddHandle(id);
  return shard_->Delete(handles_, deletion.range, nullptr);
}

void ShardRecovery::AddHandle(SeriesId id) {
  if (const auto found = slots_.find(id); found != slots_.end()) {
    handles_.push_back({id, found->second, shard_->number()});
  } else {
    // An id whose record was lost must not go to another series.
    shard_->ReserveSeriesIdsBelow(id + 1);
    handles_.emplace_back();
  }
}

}  // namespace silverback::storage
