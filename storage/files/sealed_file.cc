#include "silverback/storage/files/sealed_file.h"

#include <algorithm>

namespace silverback::storage {
namespace {

bool HasBlock(const SealedFile& file, SeriesId id, TimeRange range) {
  bool found = false;
  file.blocks->ForEachBlockOf(id, range, [&](const codecs::Block&) { found = true; });
  return found;
}

}  // namespace

void AddTombstones(const Tombstones& ranges, SealedFiles& files) {
  for (SealedFile& file : files) {
    std::shared_ptr<Tombstones> changed;
    for (const auto& [id, fresh] : ranges) {
      for (const TimeRange range : fresh) {
        if (!HasBlock(file, id, range)) continue;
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

bool AnyBlockOverlaps(const SealedFiles& files, SeriesId id, TimeRange range) {
  return std::any_of(files.rbegin(), files.rend(),
                     [&](const SealedFile& file) { return HasBlock(file, id, range); });
}

}  // namespace silverback::storage
