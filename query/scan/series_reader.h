// The one way in which a query reads a stored series.
#pragma once

#include <absl/functional/function_ref.h>

#include <optional>
#include <utility>
#include <vector>

#include "silverback/base/interrupt.h"
#include "silverback/query/exec/annotations.h"
#include "silverback/query/exec/budget.h"
#include "silverback/query/scan/tier_plan.h"
#include "silverback/storage/read/series_source.h"

namespace silverback::query {

using storage::SeriesView;

// Grows `memory` to cover the columns of a whole series, and as much again for a copy of them or
// for the accumulators of a sliding window.
inline Status ReserveSamples(MemoryReservation& memory, size_t samples) {
  return memory.GrowTo(2 * samples * sizeof(Sample));
}

// Fetches one series after another from a source, reads it in the form that the caller needs, and
// warns where retention has made the result incomplete or inexact. Reuse one reader for many
// series, as it keeps its buffers and the decoded times. Samples and blocks that it returns are
// valid until its next call. Not thread-safe.
class SeriesReader {
 public:
  // The warnings go to `annotations`, or nowhere if that is null.
  explicit SeriesReader(const storage::SeriesSource& source, Interrupt interrupt = NeverInterrupt,
                        Annotations* annotations = nullptr)
      : source_(source), interrupt_(std::move(interrupt)), annotations_(annotations) {}

  // Fetches a series. The calls that follow must stay within `hints`.
  Status Open(const storage::SeriesLocator& series, storage::FetchHints hints);
  // Opens a series, calls WarnIfRolledUp, and seeks to `range`.
  Status OpenRaw(const storage::SeriesLocator& series, TimeRange range);
  const storage::SeriesSnapshot& snapshot() const { return cursor_.snapshot(); }
  Status CheckInterrupt() const { return interrupt_(); }

  // Chooses the raw samples that the calls below return. Without it they return none.
  void Seek(TimeRange range) {
    cursor_.Seek(range);
    has_met_histograms_ |= cursor_.has_histograms();
  }
  // Whether any read of this reader has come upon histograms, in whichever series.
  bool has_met_histograms() const { return has_met_histograms_; }
  // Whether a block in the range holds histograms. Next, NextBlock and ReadAll pass over those.
  bool has_histograms() const { return cursor_.has_histograms(); }
  // Returns about a block of samples, and none at the end. Its memory does not grow with the range.
  StatusOr<SampleSpan> Next();
  // Returns the next samples in compressed form, and nothing at the end. It adds no warnings.
  StatusOr<std::optional<codecs::Block>> NextBlock();
  // Returns the next stored block, of either kind, if it needs no change. Otherwise it returns
  // null, and the next samples are those of NextMixed.
  const codecs::Block* NextWholeBlock() {
    const codecs::Block* const block = cursor_.PeekWholeBlock();
    if (block != nullptr) cursor_.SkipBlock();
    return block;
  }
  // Returns all the samples at once, and counts them against the query's limits.
  StatusOr<SeriesView> ReadAll(UsageCounter& usage, MemoryReservation& memory);
  // These are Next and ReadAll for both kinds of sample. A result of NextMixed has only one kind.
  StatusOr<MixedSpan> NextMixed();
  StatusOr<MixedSpan> ReadAllMixed(UsageCounter& usage, MemoryReservation& memory);
  // A caller that reads no rollups calls this. It warns if only they are left of part of `range`.
  Status WarnIfRolledUp(TimeRange range);

  bool has_tiers() const { return !retention().tiers.empty(); }
  // Replaces `parts` with the raw samples and the tiers that answer `request`. See PlanTiers.
  void Plan(const TierRequest& request, std::vector<TierPart>& parts) const {
    PlanTiers(retention(), request, parts);
  }
  // Appends the buckets of a part that have the requested aggregates, and warns of whatever keeps
  // them from giving the exact answer. None is empty: a stale marker is left out, or comes as a
  // bucket of one sample if the request looks back. `out` gets only their floats, and `visit` their
  // histograms, in order of time.
  using HistogramVisitor = absl::FunctionRef<Status(const storage::HistogramBucket&)>;
  Status ReadRollups(const TierRequest& request, const TierPart& part, storage::Buckets& out,
                     std::optional<HistogramVisitor> visit = std::nullopt);

  // The calls below look at both raw samples and rollups, and undo any Seek.
  StatusOr<bool> HasData(TimeRange range);
  // Returns the last sample, of either kind, or none.
  StatusOr<MixedSpan> LastMixed(TimeRange range);
  // Returns the last sample if that is a float.
  StatusOr<std::optional<Sample>> Last(TimeRange range);
  // Returns the last sample before `time` that is not a stale marker, if it is a float. A
  // `resolution` of 0 leaves out the rollups.
  StatusOr<std::optional<Sample>> LastLiveBefore(int64_t time, Resolution resolution);
  // Returns the times that a copy of the series must hold to serve a reader with these hints.
  StatusOr<TimeRange> RangeToCopy(storage::FetchHints hints);

 private:
  enum class Markers : uint8_t { kSkipped, kIncluded };
  struct RolledUpSample {
    Sample sample;
    std::optional<storage::SharedHistogram> histogram;  // If it is set, the value means nothing.
  };

  const storage::RetentionState& retention() const;
  StatusOr<SeriesView> ReadMerged(UsageCounter& usage);
  StatusOr<MixedSpan> LastRaw(TimeRange range);
  StatusOr<MixedSpan> LastLiveRawBefore(int64_t time);
  // Replaces the buckets from `start` on, among which are outlines, with their floats. Returns
  // whether it visited any histograms.
  StatusOr<bool> SplitOffHistograms(const TierRequest& request, const TierPart& part, size_t start,
                                    storage::Buckets& buckets,
                                    std::optional<HistogramVisitor> visit);
  StatusOr<std::optional<RolledUpSample>> LastInTiers(TimeRange range, Markers markers) const;
  StatusOr<RolledUpSample> LastOf(const storage::Bucket& bucket, int64_t step) const;
  // Returns whether any tier has a bucket in the part of `range` up to `floor`.
  StatusOr<bool> HasBucketsUpTo(int64_t floor, TimeRange range) const;
  Status WarnIfResolutionExpired(const TierPart& part);
  void WarnIfEstimated(int64_t alignment, int64_t step);
  void WarnIfLossy(int64_t oldest_time);
  void AddWarning(std::string text);

  const storage::SeriesSource& source_;
  const Interrupt interrupt_;
  Annotations* const annotations_;
  storage::SeriesCursor cursor_;
  bool has_met_histograms_ = false;
  Samples merged_;
  HistogramSamples merged_histograms_;
};

}  // namespace silverback::query
