#include "silverback/storage/files/sealed_file.h"

#include <algorithm>

namespace silverback::storage {

Status SealedFile::ForEachBlockOf(SeriesId id, TimeRange range,
                                  absl::FunctionRef<bool(const codecs::Block&)> visit) const {
  if (evicted) return evicted->ForEachBlockOf(id, range, visit);
  bool wants_more = true;
  blocks->ForEachBlockOf(
      id, range, [&](const codecs::Block& block) { wants_more = wants_more && visit(block); });
  return OkStatus();
}

bool SealedFile::MayHave(SeriesId id, TimeRange range) const {
  if (evicted) return evicted->MayHave(id, range);
  bool found = false;
  blocks->ForEachBlockOf(id, range, [&](const codecs::Block&) { found = true; });
  return found;
}

StatusOr<SealedFile> SealedFile::Loaded() const {
  SealedFile loaded = *this;
  if (evicted) {
    SB_ASSIGN_OR_RETURN(loaded.blocks, std::exchange(loaded.evicted, nullptr)->Load());
  }
  return loaded;
}

void AddTombstones(const Tombstones& ranges, SealedFiles& files) {
  for (SealedFile& file : files) {
    std::shared_ptr<Tombstones> changed;
    for (const auto& [id, fresh] : ranges) {
      for (const TimeRange range : fresh) {
        if (!file.MayHave(id, range)) continue;
        if (!changed)
          changed = std::make_shared<Tombstones>(file.tombstones ? *file.tombstones : Tombstones());
        std::vector<TimeRange>& all = (*changed)[id];
        std::erase_if(all, [&](TimeRange old) { return range.Covers(old); });
        all.push_back(range);
      }
    }
    if (changed) file.tombstones = std::move(changed);
  }
}

bool MayHaveBlocks(const SealedFiles& files, SeriesId id, TimeRange range) {
  return std::any_of(files.rbegin(), files.rend(),
                     [&](const SealedFile& file) { return file.MayHave(id, range); });
}

StatusOr<FileEntry> EntryOf(FileRef file, const BlockFile& blocks,
                            std::span<const SealedFile> earlier) {
  std::vector<const SealedFile*> near;
  for (const SealedFile& other : earlier) {
    if (other.span.Overlaps(blocks.span())) near.push_back(&other);
  }
  if (near.empty()) return FileEntry{file, blocks.span()};
  Overwrites overwrites;
  Status status;
  blocks.ForEachBlock([&](SeriesId id, const codecs::Block& block) {
    bool overlaps = false;
    for (size_t i = 0; i < near.size() && !overlaps; ++i) {
      status.Update(near[i]->ForEachBlockOf(id, block.times.span, [&](const codecs::Block&) {
        overlaps = true;
        return false;
      }));
    }
    if (overlaps) overwrites.push_back({id, block.times.span});
  });
  SB_RETURN_IF_ERROR(status);
  return FileEntry{file, blocks.span(), nullptr,
                   overwrites.empty() ? nullptr : std::make_shared<Overwrites>(overwrites)};
}

}  // namespace silverback::storage
