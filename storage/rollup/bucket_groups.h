// The core of every RollUp.
#pragma once

#include <algorithm>
#include <vector>

#include "silverback/storage/rollup/accumulators.h"
#include "silverback/storage/rollup/bucket.h"

namespace silverback::storage {

// Appends the buckets of the parts `at(0)` to `at(count - 1)`, which are Buckets or MixedBuckets.
// A bucket's sum is rounded once, which keeps a sum of decimals close to a decimal, and so small.
template <typename B, typename BucketAt>
void GroupBuckets(size_t count, const BucketAt& at, int64_t step, std::vector<B>& out) {
  for (size_t i = 0; i < count;) {
    const int64_t stamp = StampOf(at(i).last.time, step);
    if (out.empty() || StampOf(out.back().last.time, step) != stamp) out.emplace_back();
    B whole = out.back();
    Sum sum;
    sum.Add(whole.sum);
    int64_t stale_at = whole.stale_at;
    for (; i < count && at(i).last.time <= stamp; ++i) {
      const B& part = at(i);
      stale_at = std::max(stale_at, part.stale_at);
      if (part.empty()) continue;
      whole.Add(part);
      sum.Add(part.sum);
    }
    whole.sum = sum.value();
    // A sample at the very time of a marker has overwritten it.
    whole.stale_at = stale_at > whole.last.time ? stale_at : kMinTime;
    out.back() = whole.empty() ? B{Bucket::OfMarker(stale_at)} : whole;
    if (whole.empty() && stale_at == kMinTime) out.pop_back();
  }
}

}  // namespace silverback::storage
