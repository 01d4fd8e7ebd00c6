#include "silverback/storage/rollup/mixed_bucket.h"

#include "silverback/storage/rollup/bucket_groups.h"

namespace silverback::storage {
namespace {

Bucket OutlineOf(std::span<const int64_t> times) {
  return {.first = {times.front(), 0},
          .last = {times.back(), 0},
          .count = std::ssize(times),
          .is_outline = true};
}

// Rolls up `part_of(run)` for each run of histograms that lie in one bucket, between stale markers.
template <typename B, typename PartOf>
void RollUpRuns(HistogramSpan samples, int64_t step, const PartOf& part_of, std::vector<B>& out) {
  for (size_t begin = 0, end = 0; begin < samples.size(); begin = end) {
    const int64_t stamp = StampOf(samples.times[begin], step);
    while (end < samples.size() && samples.times[end] <= stamp && !samples[end].is_stale_marker())
      ++end;
    const B part = end == begin ? B{Bucket::OfMarker(samples.times[end++])}
                                : part_of(samples.Slice(begin, end));
    RollUp(std::span(&part, 1), step, out);
  }
}

}  // namespace

void MixedBucket::Add(const MixedBucket& other) {
  if (other.empty()) return;
  if (is_outline || other.is_outline) {
    floats = WithoutHistograms();
    floats.Add(other.WithoutHistograms());
    histograms.Add(other.histograms);
  }
  Bucket::Add(other);
}

Bucket MixedBucket::WithoutHistograms() const {
  if (!is_outline) return static_cast<const Bucket&>(*this);
  if (floats.empty()) return OfMarker(stale_at);
  Bucket rest = floats;
  rest.stale_at = stale_at;
  rest.aggregates = aggregates;
  return rest;
}

std::vector<TimeRange> PiecesOf(std::span<const Bucket> buckets, int64_t step, TimeRange range) {
  const auto up_to = [&](int64_t time) {
    return std::ranges::upper_bound(buckets, time, {}, [](const Bucket& b) { return b.last.time; });
  };
  buckets = {range.first == kMinTime ? buckets.begin() : up_to(range.first - 1), up_to(range.last)};
  std::vector<TimeRange> pieces;
  while (!buckets.empty()) {
    const Bucket& last = buckets[std::min(buckets.size(), kPieceBuckets) - 1];
    pieces.push_back(WholeBuckets({buckets[0].last.time, last.last.time}, step));
    buckets = {up_to(pieces.back().last), buckets.end()};
  }
  return pieces;
}

void RollUp(const MixedSpan& samples, int64_t step, Aggregates /*needed*/, Buckets& out) {
  RollUp(samples.floats, step, out);
  RollUpRuns(
      samples.histograms, step, [](HistogramSpan run) { return OutlineOf(run.times); }, out);
}

void RollUp(const MixedSpan& samples, int64_t step, Aggregates needed, MixedBuckets& out) {
  Buckets floats;
  RollUp(samples.floats, step, floats);
  GroupBuckets(
      floats.size(), [&](size_t i) { return MixedBucket{floats[i]}; }, step, out);
  const auto part_of = [&](HistogramSpan run) {
    return MixedBucket{OutlineOf(run.times), {}, HistogramBucket::Of(run, needed)};
  };
  RollUpRuns(samples.histograms, step, part_of, out);
}

void RollUp(std::span<const MixedBucket> finer, int64_t step, MixedBuckets& out) {
  GroupBuckets(
      finer.size(), [&](size_t i) -> const MixedBucket& { return finer[i]; }, step, out);
}

}  // namespace silverback::storage
