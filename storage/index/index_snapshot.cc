#include "silverback/storage/index/index_snapshot.h"

namespace silverback::storage {
namespace {

StatusOr<std::shared_ptr<const Segment>> LoadUnlessLost(const SegmentFile& file) {
  auto segment = file.Load();
  if (file.integrity() == Integrity::kPartial) return nullptr;
  return segment;
}

}  // namespace

std::vector<IndexSnapshot::LiveSeries> IndexSnapshot::ListLive() const {
  std::vector<LiveSeries> all;
  all.reserve(live_end);
  for (Ordinal series = 0; series < live_end; ++series) {
    if (IsLive(series)) all.push_back({live->HandleOf(series), series});
  }
  const auto id_of = [](const LiveSeries& series) { return series.handle.id; };
  if (!std::ranges::is_sorted(all, {}, id_of)) std::ranges::sort(all, {}, id_of);
  return all;
}

StatusOr<std::optional<IndexSnapshot::EndedSeries>> IndexSnapshot::FindEnded(
    std::string_view key, TimeRange range) const {
  if (segments->empty()) return std::nullopt;
  HashedKey hashed(key);
  // A series that returns has mostly ended lately.
  for (size_t i = segments->size(); i-- > 0;) {
    const SegmentFile& file = *(*segments)[i];
    if (!range.Overlaps(file.entry().span)) continue;
    const StatusOr<bool> may_have = file.MayHave(hashed);
    if (may_have.ok() && !*may_have) continue;
    SB_ASSIGN_OR_RETURN(const auto segment, LoadUnlessLost(file));
    if (!segment) continue;
    if (const auto found = segment->FindKey(hashed); found && !IsDeleted(segment->IdOf(*found)))
      return EndedSeries{segment->IdOf(*found), segment->SpanOf(*found), file.entry().file.number};
  }
  return std::nullopt;
}

Status IndexSnapshot::ForEachEnded(std::span<const SeriesId> ids, TimeRange range,
                                   SegmentVisitor visit) const {
  for (const auto& file : *segments) {
    const std::span<const SeriesId> within = IdsWithin(file->entry(), ids);
    if (within.empty() || !range.Overlaps(file->entry().span)) continue;
    SB_ASSIGN_OR_RETURN(const auto segment, LoadUnlessLost(*file));
    if (!segment) continue;
    for (const SeriesId id : within) {
      if (const auto found = segment->FindId(id); found && !IsDeleted(id))
        SB_RETURN_IF_ERROR(visit(*file, *segment, *found));
    }
  }
  return OkStatus();
}

}  // namespace silverback::storage
