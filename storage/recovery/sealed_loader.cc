#include "silverback/storage/recovery/sealed_loader.h"

#include <algorithm>

#include "silverback/storage/files/salvage.h"

namespace silverback::storage {
namespace {

// Returns nullopt if the ranges hold only series that are gone anyway.
std::optional<Loss> LossIn(std::span<const LostRange> lost_ranges, Shard& shard) {
  const std::vector<SeriesHandle> all = shard.SeriesBelow(UINT64_MAX);
  std::vector<SeriesHandle> hit;
  Loss loss{{kMaxTime, kMinTime}, {}};
  for (const LostRange& lost : lost_ranges) {
    const auto begin = std::ranges::lower_bound(all, lost.first_id, {}, &SeriesHandle::id);
    const auto end = std::ranges::upper_bound(all, lost.last_id, {}, &SeriesHandle::id);
    if (begin == end) continue;
    hit.insert(hit.end(), begin, end);
    loss.times = {std::min(loss.times.first, lost.times.first),
                  std::max(loss.times.last, lost.times.last)};
  }
  if (hit.empty()) return std::nullopt;
  std::ranges::sort(hit, {}, &SeriesHandle::id);
  hit.resize(hit.size() - std::ranges::unique(hit, {}, &SeriesHandle::id).size());
  if (hit.size() <= Loss::kMaxKeys)
    shard.VisitSeries(hit, [&](size_t, Series& series) { loss.keys.emplace_back(series.key()); });
  return loss;
}

Tombstones OverwrittenIn(std::span<const LostRange> lost_ranges, const Overwrites& overwrites) {
  Tombstones stale;
  for (const LostRange& lost : lost_ranges) {
    for (auto entry = std::ranges::lower_bound(overwrites, lost.first_id, {}, &Overwrite::id);
         entry != overwrites.end() && entry->id <= lost.last_id; ++entry) {
      if (!entry->times.Overlaps(lost.times)) continue;
      stale[entry->id].push_back({std::max(entry->times.first, lost.times.first),
                                  std::min(entry->times.last, lost.times.last)});
    }
  }
  return stale;
}

}  // namespace

StatusOr<SealedFile> SealedLoader::Load(const FileEntry& entry, std::string_view suffix,
                                        SealedFiles& older) {
  const FileFormat format = suffix == kRollupsSuffix ? kRollupFileFormat : kBlockFileFormat;
  const std::string path = folder_.PathOf(entry.file, suffix);
  SealedFile file{entry};
  SB_ASSIGN_OR_RETURN(Bytes bytes, folder_.Read(entry.file, suffix));
  if (bytes.size() == entry.file.size) {
    auto parsed = BlockFile::Parse(std::move(bytes), format);
    if (!absl::IsDataLoss(parsed.status())) {
      SB_RETURN_IF_ERROR(WithContext(parsed.status(), path));
      file.blocks = *std::move(parsed);
      return file;
    }
    SB_ASSIGN_OR_RETURN(bytes, folder_.Read(entry.file, suffix));
  }
  StatusOr<Salvaged> salvaged = SalvageBlockFile(bytes, format, entry.file.size, entry.span);
  SB_RETURN_IF_ERROR(WithContext(salvaged.status(), path));
  file.blocks = std::move(salvaged->blocks);
  file.is_salvaged = true;
  if (entry.overwrites)
    AddTombstones(OverwrittenIn(salvaged->lost_ranges, *entry.overwrites), older);
  found_.push_back(
      Damage::Of(path, salvaged->damaged_ranges, LossIn(salvaged->lost_ranges, shard_)));
  return file;
}

StatusOr<SealedFiles> SealedLoader::LoadAll(std::span<const FileEntry> entries,
                                            std::string_view suffix, uint64_t& room) {
  size_t first_kept = entries.size();
  for (; first_kept > 0 && entries[first_kept - 1].file.size <= room; --first_kept)
    room -= entries[first_kept - 1].file.size;
  SealedFiles files;
  for (const FileEntry& entry : entries) {
    SB_ASSIGN_OR_RETURN(SealedFile file, Load(entry, suffix, files));
    if (files.size() < first_kept) SB_RETURN_IF_ERROR(folder_.Evict(file, suffix));
    files.push_back(std::move(file));
  }
  return files;
}

}  // namespace silverback::storage
