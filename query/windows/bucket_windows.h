// The window functions over rollups.
#pragma once

#include <span>

#include "silverback/query/windows/window_functions.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::query {

// The form of a window function that reads rollup buckets, and the aggregates that it needs.
struct RollupFunction {
  storage::Aggregates aggregates;
  // This is null if the function needs single samples. Its result is then estimated from samples
  // that stand in for each bucket.
  void (*apply)(std::span<const storage::Bucket> buckets, const Windows& windows, Row out);
};

RollupFunction RollupFunctionFor(WindowFunction function);

// Returns the samples that stand in for `buckets`, and turns `bounds` from buckets into those. The
// function may be null.
Samples StandInsFor(WindowFunction function, std::span<const storage::Bucket> buckets,
                    std::span<IndexRange> bounds);

// Applies `function` to windows of buckets. The result is exact if the function has a rollup form
// and no edge of the window falls between a bucket's first and last sample. A window that overlaps
// such a span is never left empty. `out` may cover only the first windows.
Status ApplyToBuckets(WindowFunction function, std::span<const storage::Bucket> buckets,
                      const Windows& windows, ConstRow parameter, UsageCounter& usage, Row out);

}  // namespace silverback::query
