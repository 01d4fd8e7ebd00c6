// What a rollup remembers of the samples in one bucket.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "silverback/base/samples.h"

namespace silverback::storage {

// A set of the bits below. Every bucket has its count, and the times of its first and last sample.
using Aggregates = uint8_t;
inline constexpr Aggregates kSum = 1;
inline constexpr Aggregates kMin = 2;
inline constexpr Aggregates kMax = 4;
inline constexpr Aggregates kFirst = 8;
inline constexpr Aggregates kLast = 16;
inline constexpr Aggregates kResets = 32;
inline constexpr Aggregates kIncrease = kFirst | kLast | kResets;
inline constexpr Aggregates kAllAggregates = 63;

struct NamedAggregate {
  std::string_view name;
  Aggregates bits;
};
inline constexpr std::array<NamedAggregate, 7> kNamedAggregates = {{{"count", 0},
                                                                    {"sum", kSum},
                                                                    {"min", kMin},
                                                                    {"max", kMax},
                                                                    {"first", kFirst},
                                                                    {"last", kLast},
                                                                    {"increase", kIncrease}}};

// A summary of consecutive samples. Stale markers are left out of it, except in `stale_at`.
struct Bucket {
  static Bucket Of(Sample sample) {
    return {sample, sample, 1, sample.value, sample.value, sample.value};
  }
  // Returns an empty bucket that holds only a stale marker. Its span is the marker's time.
  static Bucket OfMarker(int64_t time) {
    return {.first = {time, 0}, .last = {time, 0}, .stale_at = time};
  }
  static Bucket OfSampleOrMarker(Sample sample) {
    return IsStaleMarker(sample.value) ? OfMarker(sample.time) : Of(sample);
  }

  // Merges a bucket whose samples lie just before or just after this one's. Either may be empty.
  // It leaves `stale_at` unspecified; RollUp keeps that too.
  void Add(const Bucket& other);

  bool empty() const { return count == 0; }
  bool ends_stale() const { return stale_at != kMinTime; }
  Sample marker() const { return {stale_at, FromBits(kStaleMarkerBits)}; }
  bool Has(Aggregates needed) const { return (needed & ~aggregates) == 0; }
  TimeRange span() const { return {first.time, last.time}; }
  // Returns the increase of a counter from the first sample to the last, allowing for resets.
  double increase() const { return last.value - first.value + lost; }

  Sample first = {};
  Sample last = {};
  int64_t count = 0;
  double sum = 0;
  double min = 0;
  double max = 0;
  // The sum of the values just before each counter reset.
  double lost = 0;
  // The time of the last stale marker if no sample follows it in the bucket, or else kMinTime.
  int64_t stale_at = kMinTime;
  // The aggregates that are valid. The other fields above are unspecified.
  Aggregates aggregates = kAllAggregates;
  bool from_lossy = false;
  // If set, the bucket may have histograms, and no value above is valid. See mixed_bucket.h.
  bool is_outline = false;
};

// Buckets are in the order of time.
using Buckets = std::vector<Bucket>;

constexpr bool IsTierStep(int64_t ms) {
  return ms > 0 && ms % 1000 == 0 && ms <= int64_t{366} * 86'400'000;
}

// Returns the stamp t of the bucket (t - step, t] that holds `time`.
constexpr int64_t StampOf(int64_t time, int64_t step) { return BucketNumber(time, step) * step; }
// Widens `range` to the edges of the buckets that it overlaps.
TimeRange WholeBuckets(TimeRange range, int64_t step);

// These two append buckets to `out`. Input that belongs in its last bucket is merged into that one.
void RollUp(SampleSpan samples, int64_t step, Buckets& out);
void RollUp(std::span<const Bucket> finer, int64_t step, Buckets& out);

// Leaves `buckets` as if the series had no stale markers.
void DropMarkers(Buckets& buckets);

}  // namespace silverback::storage
