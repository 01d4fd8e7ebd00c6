#pragma once

#include <optional>
#include <span>
#include <vector>

#include "silverback/storage/read/series_cursor.h"
#include "silverback/storage/rollup/rollups.h"

namespace silverback::storage {

// Appends the series' buckets in `files` whose stamps lie in `stamps`.
Status ReadStoredBuckets(std::span<const SealedFile> files, SeriesId id, int64_t step,
                         TimeRange stamps, Aggregates needed, Buckets& out);

// Reads the tiers of one series as they should be now. Rollup files know only of sealed samples, so
// the buckets that unsealed samples and recent deletions touch are worked out anew. A checkpoint
// stores what this gives, and queries therefore see the same before it and after.
//
// A bucket is worked out from a *source*: the raw samples, or a finer tier, where that is whole.
// Where none is, the stored bucket takes in the raw samples outside its first-to-last span. Those
// inside are counted already: a write puts none there, but the log may replay one.
class TierReader {
 public:
  // Both are borrowed. The tiers with the `stale_steps` are worked out anew throughout.
  TierReader(const SeriesSnapshot& snapshot, const RetentionState& state,
             std::span<const int64_t> stale_steps = {});

  // Appends the buckets that reach into `range`. A tier that the series lacks is all worked out.
  Status Read(int64_t step, TimeRange range, Aggregates needed, Buckets& out) const;

  // Where the stored buckets are not up to date: whole buckets, in order, and apart.
  std::vector<TimeRange> OutdatedRanges(int64_t step) const;
  // Whether some stored bucket in `range` has none of its stamp among the `recomputed` ones.
  StatusOr<bool> LosesBuckets(int64_t step, TimeRange range,
                              std::span<const Bucket> recomputed) const;

  // The stored buckets that reach into `range` and have no source. Their samples cannot be told
  // apart any more: none can be overwritten, or deleted alone.
  StatusOr<Buckets> BucketsWithoutSource(const Tier& tier, TimeRange range) const;

  // Whether any tier has a bucket whose first-to-last span reaches into `range`.
  StatusOr<bool> HasBuckets(TimeRange range) const;

 private:
  struct Source {
    int64_t step;   // 0 for raw samples.
    int64_t floor;  // The last stamp whose bucket it does not hold whole.
  };

  // The cheapest first.
  std::vector<Source> SourcesOf(int64_t step) const;
  Status Stored(int64_t step, TimeRange range, Aggregates needed, Buckets& out) const;
  Status StoredAndNotDeleted(int64_t step, TimeRange range, Buckets& out) const;
  Status Recompute(int64_t step, TimeRange range, std::span<const Source> sources,
                   Buckets& out) const;
  Status AddRawToStored(int64_t step, TimeRange range, Buckets& out) const;
  bool IsLossy(int64_t time) const;

  const SeriesSnapshot& snapshot_;
  const RetentionState& state_;
  std::span<const int64_t> stale_steps_;
  std::span<const TimeRange> deleted_;
};

// Whether the series has raw samples or buckets in `range`.
StatusOr<bool> HasData(SeriesSnapshot snapshot, TimeRange range, SeriesCursor& cursor);

}  // namespace silverback::storage
