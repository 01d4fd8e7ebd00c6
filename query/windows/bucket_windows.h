// The window functions over rollups.
#pragma once

#include <span>

#include "silverback/query/windows/window_functions.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::query {

// How rollups serve a window function.
struct RollupFunction {
  storage::Aggregates aggregates;
  // Null if it takes single samples. It is then estimated from each bucket's first and last.
  void (*apply)(std::span<const storage::Bucket> buckets, const Windows& windows, Row out);
};

RollupFunction RollupFunctionFor(WindowFunction function);

// Exact for the windows that cut no bucket's first-to-last span, if the function has a form of its
// own. No window that reaches into such a span is left empty. `out` may be for the first windows
// only.
Status ApplyToBuckets(WindowFunction function, std::span<const storage::Bucket> buckets,
                      const Windows& windows, ConstRow parameter, UsageCounter& usage, Row out);

}  // namespace silverback::query
