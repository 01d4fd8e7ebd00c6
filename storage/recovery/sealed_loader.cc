#include "silverback/storage/recovery/sealed_loader.h"

#include <algorithm>

#include "silverback/storage/files/salvage.h"
#include "silverback/storage/series/time_span.h"

namespace silverback::storage {
namespace {

FileFormat FormatOf(std::string_view suffix) {
  return suffix == kRollupsSuffix ? kRollupFileFormat : kBlockFileFormat;
}

// Returns nullopt if the ranges hold only series that are gone anyway.
std::optional<Loss> LossIn(std::span<const LostRange> lost_ranges, const IndexSnapshot& index) {
  Loss loss{kNoTimes, {}};
  std::map<SeriesId, std::string> keys;
  bool are_all_named = true;
  // `id_of` must rise with its argument, which is below `count`.
  const auto add_lost = [&](size_t count, const auto& id_of, const auto& key_of) {
    std::vector<SeriesId> ids(count);
    for (size_t i = 0; i < count; ++i) ids[i] = id_of(i);
    for (const LostRange& lost : lost_ranges) {
      for (auto id = std::ranges::lower_bound(ids, lost.first_id);
           id != ids.end() && *id <= lost.last_id; ++id) {
        loss.times = Hull(loss.times, lost.times);
        if (are_all_named) keys.try_emplace(*id, key_of(id - ids.begin()));
        are_all_named &= keys.size() <= Loss::kMaxKeys;
        if (!are_all_named) break;
      }
    }
  };

  const std::vector<IndexSnapshot::LiveSeries> live = index.ListLive();
  LabelSetReader live_reader(*index.live);
  add_lost(
      live.size(), [&](size_t i) { return live[i].handle.id; },
      [&](size_t i) { return live_reader.KeyOf(live[i].ordinal); });
  for (const auto& file : *index.segments) {
    const auto is_hit = [&](const LostRange& lost) {
      return lost.first_id <= file->entry().last_id && lost.last_id >= file->entry().first_id;
    };
    if (std::ranges::none_of(lost_ranges, is_hit)) continue;
    const auto segment = are_all_named ? file->Load().value_or(nullptr) : nullptr;
    if (segment) {
      LabelSetReader reader(*segment);
      add_lost(
          segment->size(), [&](Ordinal i) { return segment->IdOf(i); },
          [&](Ordinal i) { return reader.KeyOf(i); });
    } else {
      are_all_named = false;
      for (const LostRange& lost : lost_ranges) loss.times = Hull(loss.times, lost.times);
    }
  }

  if (loss.times == kNoTimes) return std::nullopt;
  if (!are_all_named) return loss;
  for (auto& [id, key] : keys) loss.keys.push_back(std::move(key));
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
  const FileFormat format = FormatOf(suffix);
  const std::string path = folder_.PathOf(entry.file, suffix);
  SealedFile file{entry};
  SB_ASSIGN_OR_RETURN(Bytes bytes, folder_.Read(entry.file, suffix));
  if (bytes.size() == entry.file.size) {
    auto parsed = BlockFile::Parse(std::move(bytes), format);
    if (!absl::IsDataLoss(parsed.status())) {
      SB_RETURN_IF_ERROR(WithContext(parsed.status(), path));
      file.blocks = *std::move(parsed);
      if (!file.summary) file.summary = std::make_shared<BlockSummary>(file.blocks->Summarize());
      return file;
    }
    SB_ASSIGN_OR_RETURN(bytes, folder_.Read(entry.file, suffix));
  }
  StatusOr<Salvaged> salvaged = SalvageBlockFile(bytes, format, entry.file.size, entry.span);
  SB_RETURN_IF_ERROR(WithContext(salvaged.status(), path));
  file.blocks = std::move(salvaged->blocks);
  file.is_salvaged = true;
  if (!file.summary)
    file.summary =
        std::make_shared<BlockSummary>(BlockSummary{0, UINT64_MAX, file.blocks->usage()});
  if (entry.overwrites)
    AddTombstones(OverwrittenIn(salvaged->lost_ranges, *entry.overwrites), older);
  found_.push_back(
      Damage::Of(path, salvaged->damaged_ranges, LossIn(salvaged->lost_ranges, index_)));
  return file;
}

// A file is read after all if the manifest does not describe it, or if something is amiss with it.
StatusOr<SealedFile> SealedLoader::LeaveOnDisk(const FileEntry& entry, std::string_view suffix,
                                               SealedFiles& older) {
  const auto is_known = [](const auto& used) { return codecs::FindCodec(used.first) != nullptr; };
  if (entry.summary &&
      (suffix == kRollupsSuffix || std::ranges::all_of(entry.summary->usage, is_known))) {
    if (auto unread = folder_.OpenUnread(entry.file, suffix, FormatOf(suffix)); unread.ok())
      return SealedFile{entry, nullptr, *std::move(unread)};
  }
  SB_ASSIGN_OR_RETURN(SealedFile file, Load(entry, suffix, older));
  SB_RETURN_IF_ERROR(folder_.Evict(file, suffix));
  return file;
}

StatusOr<SealedFiles> SealedLoader::LoadAll(std::span<const FileEntry> entries,
                                            std::string_view suffix, uint64_t& room) {
  size_t first_kept = entries.size();
  for (; first_kept > 0 && entries[first_kept - 1].file.size <= room; --first_kept)
    room -= entries[first_kept - 1].file.size;
  SealedFiles files;
  for (const FileEntry& entry : entries) {
    SB_ASSIGN_OR_RETURN(SealedFile file, files.size() < first_kept
                                             ? LeaveOnDisk(entry, suffix, files)
                                             : Load(entry, suffix, files));
    files.push_back(std::move(file));
  }
  return files;
}

}  // namespace silverback::storage
