#include "silverback/storage/rollup/bucket.h"

#include <algorithm>
#include <cmath>

#include "silverback/storage/rollup/bucket_groups.h"

namespace silverback::storage {

void Bucket::Add(const Bucket& other) {
  if (other.empty()) return;
  if (empty()) {
    *this = other;
    return;
  }
  const bool follows = other.first.time > last.time;
  const double before = follows ? last.value : other.last.value;
  const double after = follows ? other.first.value : first.value;
  lost += other.lost + (after < before ? before : 0);
  (follows ? last : first) = follows ? other.last : other.first;
  count += other.count;
  sum += other.sum;
  min = Minimum::Of(min, other.min);
  max = Maximum::Of(max, other.max);
  aggregates &= other.aggregates;
  from_lossy |= other.from_lossy;
  is_outline |= other.is_outline;
}

TimeRange WholeBuckets(TimeRange range, int64_t step) {
  TimeRange whole;
  if (range.first > kMinTime + 2 * step)
    whole.first = StampOf(std::min(range.first, kMaxTime - step), step) - step + 1;
  if (range.last < kMaxTime - step) whole.last = StampOf(range.last, step);
  return whole;
}

void RollUp(SampleSpan samples, int64_t step, Buckets& out) {
  const auto at = [&](size_t i) {
    return Bucket::OfSampleOrMarker({samples.times[i], samples.values[i]});
  };
  GroupBuckets(samples.size(), at, step, out);
}

void RollUp(std::span<const Bucket> finer, int64_t step, Buckets& out) {
  GroupBuckets(
      finer.size(), [&](size_t i) -> const Bucket& { return finer[i]; }, step, out);
}

void DropMarkers(Buckets& buckets) {
  std::erase_if(buckets, [](const Bucket& bucket) { return bucket.empty(); });
  for (Bucket& bucket : buckets) bucket.stale_at = kMinTime;
}

}  // namespace silverback::storage
