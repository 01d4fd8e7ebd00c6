#pragma once

#include <span>

#include "silverback/base/interrupt.h"
#include "silverback/storage/index/index_snapshot.h"
#include "silverback/storage/index/search.h"
#include "silverback/storage/memory/shard.h"

namespace silverback::storage {

// Searches one shard's index: first the live series, and then the segments that the range overlaps.
// It holds one segment at a time, and no lock while it calls back. It borrows its arguments.
class ShardSearch {
 public:
  ShardSearch(const Shard& shard, const IndexSnapshot& index, const Interrupt& interrupt)
      : shard_(shard), index_(index), interrupt_(interrupt) {}

  // It may leave out the series that have no data in `range`.
  Status ForEachSeries(const Selector& selector, TimeRange range, SeriesVisitor visit,
                       Projection projection = {}) const;
  Status SearchLabels(const LabelSearch& search) const;
  Status CountLiveLabels(LabelCountVisitor visit) const;
  // It leaves out the series with the sorted ids `returned`.
  Status CountEndedLabels(std::span<const SeriesId> returned, LabelCountVisitor visit) const;

 private:
  Status ForEachLive(const Selector& selector, TimeRange range, Projection projection,
                     SeriesVisitor visit) const;
  // The handle is empty if the series is deleted or has nothing in `range`.
  SeriesHandle HandleIfInRange(const Segment& segment, Ordinal series, TimeRange range) const;

  const Shard& shard_;
  const IndexSnapshot& index_;
  const Interrupt& interrupt_;
};

}  // namespace silverback::storage
