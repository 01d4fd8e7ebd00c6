#include "silverback/storage/rollup/tier_reader.h"

#include <algorithm>
#include <type_traits>

#include "silverback/storage/rollup/mixed_bucket_codec.h"

namespace silverback::storage {
namespace {

bool AnyOverlaps(std::span<const TimeRange> ranges, TimeRange span) {
  return std::ranges::any_of(ranges, [&](TimeRange range) { return range.Overlaps(span); });
}

// Removes the buckets from `start` on for which `unwanted` holds.
template <typename B, typename Unwanted>
void RemoveFrom(size_t start, std::vector<B>& buckets, const Unwanted& unwanted) {
  const auto rest = std::ranges::remove_if(buckets.begin() + static_cast<ptrdiff_t>(start),
                                           buckets.end(), unwanted);
  buckets.erase(rest.begin(), rest.end());
}

}  // namespace

template <typename B>
Status ReadStoredBuckets(std::span<const SealedFile> files, SeriesId id, int64_t step,
                         TimeRange stamps, Aggregates needed, std::vector<B>& out) {
  const size_t start = out.size();
  const auto stamp_of = [&](const Bucket& bucket) { return StampOf(bucket.last.time, step); };
  bool in_order = true;
  Status status;
  for (const SealedFile& file : FilesFrom(stamps.first, files)) {
    const std::span<const TimeRange> deleted = file.DeletedFrom(id);
    SB_RETURN_IF_ERROR(file.ForEachBlockOf(id, stamps, [&](const codecs::Block& block) {
      const size_t first = out.size();
      in_order &= first == start || stamp_of(out.back()) < block.times.span.first;
      status = DecodeBuckets(block, step, stamps, needed, out);
      if (!status.ok() || deleted.empty()) return status.ok();
      RemoveFrom(first, out, [&](const Bucket& bucket) {
        const int64_t stamp = stamp_of(bucket);
        return AnyOverlaps(deleted, {stamp, stamp});
      });
      return true;
    }));
    SB_RETURN_IF_ERROR(status);
  }
  if (in_order) return OkStatus();
  // Of buckets with one stamp, that of the latest file stays.
  const std::span<B> found = std::span(out).subspan(start);
  std::ranges::reverse(found);
  std::ranges::stable_sort(found, {}, stamp_of);
  out.resize(out.size() - std::ranges::unique(found, {}, stamp_of).size());
  return OkStatus();
}

template Status ReadStoredBuckets(std::span<const SealedFile>, SeriesId, int64_t, TimeRange,
                                  Aggregates, Buckets&);
template Status ReadStoredBuckets(std::span<const SealedFile>, SeriesId, int64_t, TimeRange,
                                  Aggregates, MixedBuckets&);

TierReader::TierReader(const SeriesSnapshot& snapshot, const RetentionState& state,
                       std::span<const int64_t> stale_steps)
    : snapshot_(snapshot), state_(state), stale_steps_(stale_steps) {
  if (!snapshot.rollups) return;
  const auto found = snapshot.rollups->deleted.find(snapshot.id);
  if (found != snapshot.rollups->deleted.end()) deleted_ = found->second;
}

std::vector<TimeRange> TierReader::OutdatedRanges(int64_t step) const {
  if (state_.TierOf(step) == nullptr || std::ranges::count(stale_steps_, step) > 0) return {{}};
  std::vector<TimeRange> touched(deleted_.begin(), deleted_.end());
  for (const OwnedBlock::Ptr& owned : snapshot_.head) touched.push_back(owned->block().times.span);
  std::ranges::sort(touched, {}, &TimeRange::first);
  std::vector<TimeRange> outdated;
  for (const TimeRange times : touched) {
    const TimeRange whole = WholeBuckets(times, step);
    if (outdated.empty() ||
        outdated.back().last < Advance(std::max(whole.first, kMinTime + 1), -1)) {
      outdated.push_back(whole);
    }
    outdated.back().last = std::max(outdated.back().last, whole.last);
  }
  return outdated;
}

template <typename B>
Status TierReader::Read(int64_t step, TimeRange range, Aggregates needed,
                        std::vector<B>& out) const {
  range = WholeBuckets(range, step);
  for (const TimeRange outdated : OutdatedRanges(step)) {
    if (!outdated.Overlaps(range)) continue;
    if (outdated.first > range.first) {
      SB_RETURN_IF_ERROR(Stored(step, {range.first, outdated.first - 1}, needed, out));
    }
    const TimeRange both{std::max(range.first, outdated.first),
                         std::min(range.last, outdated.last)};
    SB_RETURN_IF_ERROR(Recompute(step, both, needed, SourcesOf(step), out));
    if (both.last == range.last) return OkStatus();
    range.first = both.last + 1;
  }
  return Stored(step, range, needed, out);
}

template Status TierReader::Read(int64_t, TimeRange, Aggregates, Buckets&) const;
template Status TierReader::Read(int64_t, TimeRange, Aggregates, MixedBuckets&) const;

StatusOr<bool> TierReader::LosesBuckets(int64_t step, TimeRange range,
                                        std::span<const Bucket> recomputed) const {
  Buckets stored;
  SB_RETURN_IF_ERROR(Stored(step, range, 0, stored));
  const auto number_of = [&](const Bucket& bucket) { return BucketNumber(bucket.last.time, step); };
  return !std::ranges::includes(recomputed, stored, {}, number_of, number_of);
}

std::vector<TierReader::Source> TierReader::SourcesOf(int64_t step) const {
  const auto rounded = [&](int64_t floor) {
    return floor == kMinTime ? floor : StampOf(floor, step);
  };
  std::vector<Source> sources = {{0, rounded(state_.exact_floor())}};
  const Tier* own = state_.TierOf(step);
  const Aggregates wanted = own == nullptr ? kAllAggregates : own->aggregates;
  for (const Tier& tier : state_.tiers) {
    if (tier.step >= step || step % tier.step != 0) continue;
    const bool suffices = (wanted & ~tier.aggregates) == 0;
    sources.insert(suffices ? sources.begin() : sources.end(), {tier.step, rounded(tier.floor)});
  }
  return sources;
}

// The first source covers the times above its floor, and leaves older ones to the other sources.
template <typename B>
Status TierReader::Recompute(int64_t step, TimeRange range, Aggregates needed,
                             std::span<const Source> sources, std::vector<B>& out) const {
  if (sources.empty()) return AddRawToStored(step, range, needed, out);
  const auto [source_step, floor] = sources[0];
  if (!Above(floor).Covers(range)) {
    SB_RETURN_IF_ERROR(Recompute(step, {range.first, std::min(range.last, floor)}, needed,
                                 sources.subspan(1), out));
    if (range.last <= floor) return OkStatus();
    range.first = floor + 1;
  }
  if (source_step != 0) return RollUpTier(source_step, step, range, needed, out);
  SeriesCursor cursor;
  cursor.Reset(snapshot_, range);
  return cursor.ForEachMixed([&](const MixedSpan& samples) { RollUp(samples, step, needed, out); });
}

template <typename B>
Status TierReader::RollUpTier(int64_t finer_step, int64_t step, TimeRange range, Aggregates needed,
                              std::vector<B>& out) const {
  std::vector<TimeRange> pieces = {range};
  if (std::is_same_v<B, MixedBucket> &&
      Distance(range.first, range.last) / static_cast<uint64_t>(finer_step) > kPieceBuckets) {
    Buckets outlines;
    SB_RETURN_IF_ERROR(Read(finer_step, range, 0, outlines));
    pieces = PiecesOf(outlines, finer_step);
  }
  for (const TimeRange piece : pieces) {
    std::vector<B> finer;
    SB_RETURN_IF_ERROR(Read(finer_step, piece, needed, finer));
    RollUp(finer, step, out);
  }
  return OkStatus();
}

template <typename B>
Status TierReader::AddRawToStored(int64_t step, TimeRange range, Aggregates needed,
                                  std::vector<B>& out) const {
  std::vector<B> stored;
  SB_RETURN_IF_ERROR(StoredAndNotDeleted(step, range, needed, stored));
  std::span<const B> rest = stored;
  std::vector<B> parts;
  // Takes the stored buckets before `time`, and returns whether the next has that time in its span.
  const auto is_counted = [&](int64_t time) {
    for (; !rest.empty() && rest[0].last.time < time; rest = rest.subspan(1))
      parts.push_back(rest[0]);
    return !rest.empty() && !rest[0].empty() && rest[0].first.time <= time;
  };
  SeriesCursor cursor;
  cursor.Reset(snapshot_, range);
  SB_RETURN_IF_ERROR(cursor.ForEachMixed([&](const MixedSpan& samples) {
    parts.clear();
    for (size_t i = 0; i < samples.floats.size(); ++i) {
      const int64_t time = samples.floats.times[i];
      if (is_counted(time)) continue;
      parts.push_back(B{Bucket::OfSampleOrMarker({time, samples.floats.values[i]})});
      parts.back().from_lossy = IsLossy(time);
    }
    for (size_t i = 0; i < samples.histograms.size(); ++i) {
      if (!is_counted(samples.histograms.times[i]))
        RollUp(MixedSpan{{}, samples.histograms.Slice(i, i + 1)}, step, needed, parts);
    }
    RollUp(parts, step, out);
  }));
  RollUp(rest, step, out);
  return OkStatus();
}

// What is not sealed yet is still exact.
bool TierReader::IsLossy(int64_t time) const {
  return !Above(state_.lossy_floor).Contains(time) &&
         std::ranges::none_of(snapshot_.head, [&](const OwnedBlock::Ptr& owned) {
           return owned->block().times.span.Contains(time);
         });
}

template <typename B>
Status TierReader::Stored(int64_t step, TimeRange range, Aggregates needed,
                          std::vector<B>& out) const {
  if (!snapshot_.rollups || state_.TierOf(step) == nullptr) return OkStatus();
  const auto files = snapshot_.rollups->files.find(step);
  if (files == snapshot_.rollups->files.end()) return OkStatus();
  return ReadStoredBuckets(files->second, snapshot_.id, step, range, needed, out);
}

template <typename B>
Status TierReader::StoredAndNotDeleted(int64_t step, TimeRange range, Aggregates needed,
                                       std::vector<B>& out) const {
  SB_RETURN_IF_ERROR(Stored(step, range, needed, out));
  for (B& bucket : out) {
    if (AnyOverlaps(deleted_, {bucket.stale_at, bucket.stale_at})) bucket.stale_at = kMinTime;
    if (AnyOverlaps(deleted_, bucket.span())) bucket = B{Bucket::OfMarker(bucket.stale_at)};
  }
  std::erase_if(out, [](const Bucket& bucket) { return bucket.empty() && !bucket.ends_stale(); });
  return OkStatus();
}

StatusOr<Buckets> TierReader::BucketsWithoutSource(const Tier& tier, TimeRange range) const {
  const int64_t floor = std::ranges::min(SourcesOf(tier.step), {}, &Source::floor).floor;
  range = WholeBuckets(range, tier.step);
  Buckets buckets;
  if (Above(floor).Covers(range)) return buckets;
  SB_RETURN_IF_ERROR(
      StoredAndNotDeleted(tier.step, {range.first, std::min(range.last, floor)}, 0, buckets));
  DropMarkers(buckets);
  return buckets;
}

StatusOr<bool> TierReader::HasBuckets(TimeRange range) const {
  for (const Tier& tier : state_.tiers) {
    const auto files = snapshot_.rollups->files.find(tier.step);
    if (files == snapshot_.rollups->files.end()) continue;
    // A block that starts or ends well inside the range gives the answer without being decoded.
    bool certain = false;
    bool possible = false;
    for (const SealedFile& file : files->second) {
      const bool intact = deleted_.empty() && file.DeletedFrom(snapshot_.id).empty();
      SB_RETURN_IF_ERROR(file.ForEachBlockOf(
          snapshot_.id, WholeBuckets(range, tier.step), [&](const codecs::Block& block) {
            possible = true;
            for (const int64_t stamp : {block.times.span.first, block.times.span.last}) {
              certain |= intact && range.Covers(WholeBuckets({stamp, stamp}, tier.step));
            }
            return !certain;
          }));
      if (certain) return true;
    }
    Buckets buckets;
    if (possible) SB_RETURN_IF_ERROR(Read(tier.step, range, 0, buckets));
    // Where a finer level is complete, it gives the more exact answer, so these buckets do not
    // count.
    const TimeRange known = Above(std::ranges::min(SourcesOf(tier.step), {}, &Source::floor).floor);
    if (std::ranges::any_of(buckets, [&](const Bucket& bucket) {
          return (range.Overlaps(bucket.span()) && !known.Covers(bucket.span())) ||
                 (bucket.ends_stale() && range.Contains(bucket.stale_at) &&
                  !known.Contains(bucket.stale_at));
        })) {
      return true;
    }
  }
  return false;
}

StatusOr<bool> HasData(SeriesSnapshot snapshot, TimeRange range, SeriesCursor& cursor) {
  cursor.Open(std::move(snapshot));
  return HasData(cursor, range);
}

StatusOr<bool> HasData(SeriesCursor& cursor, TimeRange range) {
  const SeriesSnapshot& snapshot = cursor.snapshot();
  if (snapshot.retention_state != nullptr) {
    SB_ASSIGN_OR_RETURN(const bool has_buckets,
                        TierReader(snapshot, *snapshot.retention_state).HasBuckets(range));
    if (has_buckets) return true;
  }
  // Finding one block is enough, whereas a cursor would read all the series' blocks in evicted
  // files.
  const auto files =
      snapshot.sealed ? FilesFrom(range.first, *snapshot.sealed) : std::span<const SealedFile>();
  for (size_t i = files.size(); i-- > 0;) {
    const SealedFile& file = files[i];
    if (!file.DeletedFrom(snapshot.id).empty()) continue;
    bool found = false;
    SB_RETURN_IF_ERROR(file.ForEachBlockOf(snapshot.id, range, [&](const codecs::Block& block) {
      found = range.Contains(block.times.span.first) || range.Contains(block.times.span.last);
      return !found;
    }));
    if (found) return true;
  }
  cursor.Seek(range);
  return cursor.HasSamples();
}

}  // namespace silverback::storage
