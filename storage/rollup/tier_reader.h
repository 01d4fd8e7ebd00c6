#pragma once

#include <optional>
#include <span>
#include <vector>

#include "silverback/storage/read/series_cursor.h"
#include "silverback/storage/rollup/mixed_bucket.h"
#include "silverback/storage/rollup/rollups.h"

namespace silverback::storage {

// Appends the series' buckets in `files` whose stamps lie in `stamps`. Here and below, B is
// Bucket or MixedBucket.
template <typename B>
Status ReadStoredBuckets(std::span<const SealedFile> files, SeriesId id, int64_t step,
                         TimeRange stamps, Aggregates needed, std::vector<B>& out);

// Reads the tiers of one series as they should be now. Rollup files cover only sealed samples, so
// the buckets that unsealed samples and recent deletions touch are recomputed. A checkpoint stores
// what this reader gives, so queries see the same before it and after.
//
// A bucket is recomputed from a *source*: the raw samples or a finer tier, where that is complete.
// If it has no source, the stored bucket is merged with the raw samples outside its first-to-last
// span. Those inside are counted already: a write is refused there, but the log may replay one.
class TierReader {
 public:
  // Borrows its arguments. The tiers with the `stale_steps` are recomputed throughout.
  TierReader(const SeriesSnapshot& snapshot, const RetentionState& state,
             std::span<const int64_t> stale_steps = {});

  // Appends the buckets that overlap `range`. A tier that the series lacks is computed from
  // sources. A bucket that holds only a stale marker is empty.
  template <typename B>
  Status Read(int64_t step, TimeRange range, Aggregates needed, std::vector<B>& out) const;

  // Returns where the stored buckets are out of date, as ordered, disjoint ranges of whole buckets.
  std::vector<TimeRange> OutdatedRanges(int64_t step) const;
  // Whether some stored bucket in `range` has no `recomputed` bucket with the same stamp.
  StatusOr<bool> LosesBuckets(int64_t step, TimeRange range,
                              std::span<const Bucket> recomputed) const;

  // Returns the stored buckets that overlap `range` and have no source. Their samples cannot be
  // told apart any more, so none can be overwritten or deleted alone. A stale marker can, so it is
  // left out. Their values are unspecified.
  StatusOr<Buckets> BucketsWithoutSource(const Tier& tier, TimeRange range) const;

  // Whether any tier has a bucket whose first-to-last span, or stale marker, reaches into `range`.
  StatusOr<bool> HasBuckets(TimeRange range) const;

 private:
  struct Source {
    int64_t step;   // It is kRawStep for raw samples.
    int64_t floor;  // The last stamp whose bucket it does not hold whole.
  };

  // Returns the sources for a tier, the cheapest first.
  std::vector<Source> SourcesOf(int64_t step) const;
  template <typename B>
  Status Stored(int64_t step, TimeRange range, Aggregates needed, std::vector<B>& out) const;
  template <typename B>
  Status StoredAndNotDeleted(int64_t step, TimeRange range, Aggregates needed,
                             std::vector<B>& out) const;
  template <typename B>
  Status Recompute(int64_t step, TimeRange range, Aggregates needed,
                   std::span<const Source> sources, std::vector<B>& out) const;
  template <typename B>
  Status RollUpTier(int64_t finer_step, int64_t step, TimeRange range, Aggregates needed,
                    std::vector<B>& out) const;
  template <typename B>
  Status AddRawToStored(int64_t step, TimeRange range, Aggregates needed,
                        std::vector<B>& out) const;
  bool IsLossy(int64_t time) const;

  const SeriesSnapshot& snapshot_;
  const RetentionState& state_;
  std::span<const int64_t> stale_steps_;
  std::span<const TimeRange> deleted_;
};

// Whether the series has raw samples or buckets in `range`.
StatusOr<bool> HasData(SeriesSnapshot snapshot, TimeRange range, SeriesCursor& cursor);
// This form asks about the snapshot that `cursor` has open.
StatusOr<bool> HasData(SeriesCursor& cursor, TimeRange range);

}  // namespace silverback::storage
