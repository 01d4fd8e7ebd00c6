#include "silverback/storage/rollup/bucket.h"

#include <algorithm>
#include <cmath>

#include "silverback/storage/rollup/accumulators.h"

namespace silverback::storage {
namespace {

// A bucket's sum is rounded once, which keeps a sum of decimals close to a decimal, and so small.
template <typename BucketAt>
void Group(size_t count, const BucketAt& at, int64_t step, Buckets& out) {
  for (size_t i = 0; i < count;) {
    const int64_t stamp = StampOf(at(i).last.time, step);
    if (out.empty() || StampOf(out.back().last.time, step) != stamp) out.emplace_back();
    Bucket whole = out.back();
    Sum sum;
    sum.Add(whole.sum);
    int64_t stale_at = whole.stale_at;
    for (; i < count && at(i).last.time <= stamp; ++i) {
      const Bucket& part = at(i);
      stale_at = std::max(stale_at, part.stale_at);
      if (part.empty()) continue;
      whole.Add(part);
      sum.Add(part.sum);
    }
    whole.sum = sum.value();
    // A sample at the very time of a marker has overwritten it.
    whole.stale_at = stale_at > whole.last.time ? stale_at : kMinTime;
    out.back() = whole.empty() ? Bucket::OfMarker(stale_at) : whole;
    if (whole.empty() && stale_at == kMinTime) out.pop_back();
  }
}

}  // namespace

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
  Group(samples.size(), at, step, out);
}

void RollUp(std::span<const Bucket> finer, int64_t step, Buckets& out) {
  Group(
      finer.size(), [&](size_t i) -> const Bucket& { return finer[i]; }, step, out);
}

void DropMarkers(Buckets& buckets) {
  std::erase_if(buckets, [](const Bucket& bucket) { return bucket.empty(); });
  for (Bucket& bucket : buckets) bucket.stale_at = kMinTime;
}

}  // namespace silverback::storage
