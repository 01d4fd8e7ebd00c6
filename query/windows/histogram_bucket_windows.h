// The window functions over rollups of histograms. As on raw samples, a function's form for floats
// runs first, and its form here then revises the windows that hold a histogram.
#pragma once

#include <span>
#include <vector>

#include "silverback/query/windows/mixed_windows.h"
#include "silverback/storage/rollup/histogram_bucket.h"

namespace silverback::query {

// Whether the function gives what raw samples would, for windows that cut no bucket.
bool IsExactOnHistogramBuckets(MixedFunction function);

// Collects the histograms of one series, in order of time, for one function. Neighbours that are in
// the same windows are merged, so that its memory follows the windows rather than their width.
class HistogramBucketWindows {
 public:
  HistogramBucketWindows(MixedFunction function, const Windows& windows)
      : function_(function), windows_(windows) {}

  void Add(const storage::HistogramBucket& bucket);
  // Requires that none is a stale marker.
  void Add(HistogramSpan samples, storage::Aggregates needed);

  bool empty() const { return buckets_.empty(); }
  // It covers what Apply needs too.
  size_t memory_bytes() const;

  // `floats` are the series' other buckets, and `out` has the result of those alone.
  Status Apply(std::span<const storage::Bucket> floats, UsageCounter& usage,
               HistogramScratch& scratch, Notices& notices, const MixedOutput& out) const;

 private:
  bool MayMerge(TimeRange times) const;

  const MixedFunction function_;
  const Windows windows_;
  std::vector<storage::HistogramBucket> buckets_;
  size_t heap_bytes_ = 0;
};

}  // namespace silverback::query
