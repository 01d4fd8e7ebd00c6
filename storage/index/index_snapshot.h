#pragma once

#include <absl/functional/function_ref.h>
#include <algorithm>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "silverback/storage/index/live_index.h"
#include "silverback/storage/index/segment_file.h"

namespace silverback::storage {

// The index of a shard at one moment. It keeps its parts alive, whatever happens to the shard.
//
// Every series is live or in one segment. One that has returned is both, until the next checkpoint.
struct IndexSnapshot {
  struct LiveSeries {
    SeriesHandle handle;
    Ordinal ordinal;
  };
  // A series that was found in a segment.
  struct EndedSeries {
    SeriesId id;
    TimeRange span;
    uint64_t file_number;
  };
  using SegmentVisitor = absl::FunctionRef<Status(const SegmentFile&, const Segment&, Ordinal)>;

  bool IsLive(Ordinal series) const {
    return series < live_end && (series >= has_left->size() || !(*has_left)[series]);
  }
  bool IsDeleted(SeriesId id) const { return std::ranges::binary_search(*deleted, id); }

  // Returns the live series in the order of their ids.
  std::vector<LiveSeries> ListLive() const;
  // The next two pass over a segment that is lost to damage, so that writes and a recovery go on.
  //
  // Looks for a canonical key in the segments that overlap `range`.
  StatusOr<std::optional<EndedSeries>> FindEnded(std::string_view key, TimeRange range = {}) const;
  // Visits those of the sorted `ids` that are in segments that overlap `range`.
  Status ForEachEnded(std::span<const SeriesId> ids, TimeRange range, SegmentVisitor visit) const;

  std::shared_ptr<const LiveIndex> live;
  Ordinal live_end = 0;  // The series from here on were added later.
  // Tells which series of `live` have ended or are gone. It may be shorter than `live`.
  std::shared_ptr<const std::vector<bool>> has_left = std::make_shared<std::vector<bool>>();
  std::shared_ptr<const SegmentFiles> segments = std::make_shared<SegmentFiles>();
  // The sorted ids of series that are still in a segment, though a deletion has left nothing of
  // them.
  std::shared_ptr<const std::vector<SeriesId>> deleted = std::make_shared<std::vector<SeriesId>>();
};

// Returns those of the sorted `ids` that lie between the segment's first and last.
inline std::span<const SeriesId> IdsWithin(const SegmentEntry& segment,
                                           std::span<const SeriesId> ids) {
  return {std::ranges::lower_bound(ids, segment.first_id),
          std::ranges::upper_bound(ids, segment.last_id)};
}

}  // namespace silverback::storage
