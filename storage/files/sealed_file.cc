#include "silverback/storage/files/sealed_file.h"

#include <algorithm>

namespace silverback::storage {
namespace {

Status AppendTimes(const codecs::TimeColumn& column, std::vector<int64_t>& times) {
  times.resize(times.size() + column.count);
  return codecs::DecodeTimes(column, std::span(times).last(column.count));
}

// Adds an Overwrite for each run of consecutive older samples that `fresh` overwrites.
Status AddOverwrites(SeriesId id, const codecs::TimeColumn& fresh,
                     std::span<const SealedFile* const> earlier, bool is_raw,
                     Overwrites& overwrites) {
  // Every commit writes all the runs, so they are limited, and the last one grows to cover the
  // rest.
  const size_t max_runs = overwrites.size() < 10'000 ? 64 : 1;
  std::vector<int64_t> newer;
  std::vector<int64_t> older;
  bool overlaps = false;
  Status decoded;
  for (const SealedFile* file : earlier) {
    SB_RETURN_IF_ERROR(file->ForEachBlockOf(id, fresh.span, [&](const codecs::Block& block) {
      if (!std::exchange(overlaps, true) && is_raw) decoded.Update(AppendTimes(fresh, newer));
      // A block that no new time falls into is not decoded: its first time is enough to end a run.
      if (const auto [begin, end] = Locate(newer, block.times.span); begin < end) {
        decoded.Update(AppendTimes(block.times, older));
      } else {
        older.push_back(block.times.span.first);
      }
      return is_raw;
    }));
  }
  if (overlaps && !is_raw) overwrites.push_back({id, fresh.span});
  if (newer.empty() || !decoded.ok()) return decoded;
  if (!std::ranges::is_sorted(older)) std::ranges::sort(older);
  size_t runs = 0;
  bool in_run = false;
  auto next = newer.begin();
  for (const int64_t time : older) {
    while (next != newer.end() && *next < time) ++next;
    const bool is_hit = next != newer.end() && *next == time;
    if (is_hit && !in_run && runs++ < max_runs) overwrites.push_back({id, {time, time}});
    if (is_hit) overwrites.back().times.last = time;
    in_run = is_hit;
  }
  return OkStatus();
}

}  // namespace

Status SealedFile::ForEachBlockOf(SeriesId id, TimeRange range,
                                  absl::FunctionRef<bool(const codecs::Block&)> visit) const {
  if (evicted) return MayHave(id, range) ? evicted->ForEachBlockOf(id, range, visit) : OkStatus();
  bool wants_more = true;
  blocks->ForEachBlockOf(
      id, range, [&](const codecs::Block& block) { wants_more = wants_more && visit(block); });
  return OkStatus();
}

bool SealedFile::MayHave(SeriesId id, TimeRange range) const {
  if (evicted) return id >= summary->first_id && id <= summary->last_id && range.Overlaps(span);
  bool found = false;
  blocks->ForEachBlockOf(id, range, [&](const codecs::Block&) { found = true; });
  return found;
}

StatusOr<uint64_t> SealedFile::CountDeletedSamples() const {
  uint64_t count = 0;
  if (!tombstones) return count;
  std::vector<int64_t> times;
  Status decoded;
  for (const auto& tombstone : *tombstones) {
    const auto is_deleted = [&](TimeRange part) {
      return std::ranges::any_of(tombstone.second,
                                 [&](TimeRange gone) { return gone.Covers(part); });
    };
    SB_RETURN_IF_ERROR(ForEachBlockOf(tombstone.first, {}, [&](const codecs::Block& block) {
      if (is_deleted(block.times.span)) {
        count += block.times.count;
      } else if (std::ranges::any_of(tombstone.second, [&](TimeRange gone) {
                   return gone.Overlaps(block.times.span);
                 })) {
        times.clear();
        decoded.Update(AppendTimes(block.times, times));
        count += std::ranges::count_if(times, [&](int64_t time) {
          return is_deleted({time, time});
        });
      }
      return decoded.ok();
    }));
    SB_RETURN_IF_ERROR(decoded);
  }
  return count;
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
    if (!changed) continue;
    file.tombstones = std::move(changed);
    file.deleted_samples.reset();
  }
}

StatusOr<FileEntry> EntryOf(FileRef file, const BlockFile& blocks,
                            std::span<const SealedFile> earlier) {
  std::vector<const SealedFile*> near;
  for (const SealedFile& other : earlier) {
    if (other.span.Overlaps(blocks.span())) near.push_back(&other);
  }
  FileEntry entry{.file = file,
                  .span = blocks.span(),
                  .summary = std::make_shared<BlockSummary>(blocks.Summarize())};
  if (near.empty()) return entry;
  Overwrites overwrites;
  Status status;
  const bool is_raw = blocks.format().magic == kBlockFileFormat.magic;
  blocks.ForEachBlock([&](SeriesId id, const codecs::Block& block) {
    status.Update(AddOverwrites(id, block.times, near, is_raw, overwrites));
  });
  SB_RETURN_IF_ERROR(status);
  if (!overwrites.empty()) entry.overwrites = std::make_shared<Overwrites>(std::move(overwrites));
  return entry;
}

}  // namespace silverback::storage
