#include "silverback/storage/shard_recovery.h"

#include <algorithm>

#include "silverback/storage/files/series_file.h"

namespace silverback::storage {
namespace {

StatusOr<std::shared_ptr<const BlockFile>> ReadBlockFile(const ShardFolder& folder, FileRef file,
                                                         std::string_view suffix) {
  SB_ASSIGN_OR_RETURN(Bytes bytes, folder.Read(file, suffix));
  auto parsed = BlockFile::Parse(std::move(bytes),
                                 suffix == kRollupsSuffix ? kRollupFileFormat : kBlockFileFormat);
  if (!parsed.ok()) return WithContext(parsed.status(), folder.PathOf(file, suffix));
  return parsed;
}

StatusOr<SealedFiles> ReadSealedFiles(const ShardFolder& folder,
                                      std::span<Manifest::Sealed> entries,
                                      std::string_view suffix) {
  SealedFiles files;
  for (auto& [file, tombstones] : entries) {
    SB_ASSIGN_OR_RETURN(auto blocks, ReadBlockFile(folder, file, suffix));
    files.push_back(
        {file.number, std::move(blocks),
         tombstones.empty() ? nullptr : std::make_shared<Tombstones>(std::move(tombstones))});
  }
  return files;
}

}  // namespace

StatusOr<ShardRecovery> ShardRecovery::Load(Shard& shard, const ShardFolder& folder,
                                            Manifest manifest) {
  ShardRecovery recovery(shard, manifest.checkpoint);
  SB_RETURN_IF_ERROR(recovery.LoadSeries(folder));
  SB_RETURN_IF_ERROR(recovery.LoadOpenBlocks(folder));
  SB_ASSIGN_OR_RETURN(SealedFiles files, ReadSealedFiles(folder, manifest.sealed, kBlocksSuffix));
  Archive archive;
  for (auto& [step, entries] : manifest.rollups) {
    SB_ASSIGN_OR_RETURN(archive.files[step], ReadSealedFiles(folder, entries, kRollupsSuffix));
  }
  for (const auto& [id, age] : manifest.ages) shard.RaiseHorizon(age->exact_floor());
  archive.ages = std::make_shared<Ages>(std::move(manifest.ages));
  shard.Publish(std::move(files), std::move(archive));
  return recovery;
}

Status ShardRecovery::LoadSeries(const ShardFolder& folder) {
  shard_->ReserveSeriesIdsBelow(checkpoint_.next_series_id);
  const FileRef file = checkpoint_.series_file;
  if (file.number == 0) return OkStatus();
  SB_ASSIGN_OR_RETURN(const Bytes bytes, folder.Read(file, kSeriesSuffix));
  const Status read = ReadSeriesFile(bytes, [&](SeriesId id, std::string_view key) {
    slots_[id] = shard_->Restore(id, key).slot;
  });
  return WithContext(read, folder.PathOf(file, kSeriesSuffix));
}

// They come back closed, which takes no decoding; sealing joins them to what follows.
Status ShardRecovery::LoadOpenBlocks(const ShardFolder& folder) {
  if (checkpoint_.open_file.number == 0) return OkStatus();
  SB_ASSIGN_OR_RETURN(const auto file, ReadBlockFile(folder, checkpoint_.open_file, kOpenSuffix));
  std::vector<codecs::Block> blocks;
  Status status;
  handles_.clear();
  file->ForEachBlock([&](SeriesId id, const codecs::Block& block) {
    blocks.push_back(block);
    status.Update(AddHandle(id));
  });
  SB_RETURN_IF_ERROR(status);
  shard_->VisitSeries(handles_, [&](size_t i, Series& series) {
    series.head.AddClosed(OwnedBlock::CopyOf(blocks[i]));
  });
  shard_->NoteUnsealed(file->span().first);
  return OkStatus();
}

Status ShardRecovery::Apply(const LogRecord& record) {
  handles_.clear();
  switch (record.kind) {
    case FrameKind::kLogSeries:
      return ApplySeries(record.body);
    case FrameKind::kLogSamples:
      return ApplySamples(record.body);
    default:
      return ApplyDeletion(record.body);
  }
}

Status ShardRecovery::ApplySeries(ByteView body) {
  SB_ASSIGN_OR_RETURN(const auto series, ParseLoggedSeries(body));
  for (const auto& [id, key] : series) {
    if (id >= checkpoint_.next_series_id) slots_[id] = shard_->Restore(id, key).slot;
  }
  return OkStatus();
}

Status ShardRecovery::ApplySamples(ByteView body) {
  SB_RETURN_IF_ERROR(ParseLoggedSamples(body, samples_));
  int64_t oldest = kMaxTime;
  for (const LoggedSample& sample : samples_) {
    SB_RETURN_IF_ERROR(AddHandle(sample.id));
    oldest = std::min(oldest, sample.time);
  }
  shard_->VisitSeries(handles_, [&](size_t i, Series& series) {
    series.head.Append(samples_[i].time, samples_[i].value);
  });
  shard_->NoteUnsealed(oldest);
  return OkStatus();
}

Status ShardRecovery::ApplyDeletion(ByteView body) {
  SB_ASSIGN_OR_RETURN(const LoggedDeletion deletion, ParseLoggedDeletion(body));
  for (const SeriesId id : deletion.ids) SB_RETURN_IF_ERROR(AddHandle(id));
  return shard_->Delete(handles_, deletion.range, nullptr);
}

Status ShardRecovery::AddHandle(SeriesId id) {
  if (const auto found = slots_.find(id); found != slots_.end()) {
    handles_.push_back({id, found->second, shard_->number()});
  } else if (id < checkpoint_.next_series_id) {
    handles_.emplace_back();
  } else {
    return Corrupt("series {} of shard {} is used but never named", id, shard_->number());
  }
  return OkStatus();
}

}  // namespace silverback::storage
