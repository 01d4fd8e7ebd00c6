// The buckets of a series that has histograms.
//
// Any tier can be read as plain Buckets, which is all that a series of floats needs. A bucket with
// histograms then comes as an *outline*: it has the times and the count of all its samples, and no
// values. A reader that meets one and needs values reads that time again, as MixedBuckets.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "silverback/storage/rollup/histogram_bucket.h"

namespace silverback::storage {

// If it has histograms, its base is an outline, and its members have the samples of each kind.
// Otherwise its base is all that there is.
struct MixedBucket : Bucket {
  // See Bucket::Add.
  void Add(const MixedBucket& other);
  // Returns the floats and the stale marker. The result may have neither.
  Bucket WithoutHistograms() const;

  Bucket floats = {};
  HistogramBucket histograms = {};
};

using MixedBuckets = std::vector<MixedBucket>;

inline bool HasOutlines(std::span<const Bucket> buckets) {
  return std::ranges::any_of(buckets, &Bucket::is_outline);
}

// A bucket of histograms takes kilobytes, so they are read this many at a time.
inline constexpr size_t kPieceBuckets = 256;

// Returns ordered, disjoint ranges of whole buckets, which hold those of `buckets` that are in
// `range`, and at most kPieceBuckets each.
std::vector<TimeRange> PiecesOf(std::span<const Bucket> buckets, int64_t step,
                                TimeRange range = {});

// These are like the RollUp of floats. `samples` must be of one kind.
void RollUp(const MixedSpan& samples, int64_t step, Aggregates needed, Buckets& out);
void RollUp(const MixedSpan& samples, int64_t step, Aggregates needed, MixedBuckets& out);
void RollUp(std::span<const MixedBucket> finer, int64_t step, MixedBuckets& out);

}  // namespace silverback::storage
