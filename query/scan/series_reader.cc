#include "silverback/query/scan/series_reader.h"

#include <algorithm>

namespace silverback::query {
namespace {

using storage::Above;
using storage::Bucket;
using storage::Buckets;
using storage::RetentionState;
using storage::Tier;

// This stands in for a series that retention has not touched.
const RetentionState kUntouched;

// These two take the result of a search for one sample.
std::optional<int64_t> TimeOfFound(const MixedSpan& found) {
  if (found.empty()) return std::nullopt;
  return found.floats.empty() ? found.histograms.times[0] : found.floats.times[0];
}
std::optional<Sample> FloatFound(const MixedSpan& found) {
  if (found.floats.empty()) return std::nullopt;
  return Sample{found.floats.times[0], found.floats.values[0]};
}

// Returns the memory that the samples from `first` on take.
size_t MemoryFrom(size_t first, const Histograms& histograms) {
  constexpr size_t kBytesBesideCounts = 32;
  size_t bytes = 0;
  const HistogramLayout* layout = nullptr;
  for (size_t i = first; i < histograms.size(); ++i) {
    const HistogramView histogram = histograms[i];
    bytes += kBytesBesideCounts + histogram.counts.size_bytes();
    if (std::exchange(layout, histogram.layout) != histogram.layout)
      bytes += sizeof(HistogramLayout) + layout->heap_bytes();
  }
  return bytes;
}

std::string NamesOf(storage::Aggregates missing) {
  if ((missing & storage::kResets) != 0) return "increase";
  std::string names;
  for (const auto& [name, bits] : storage::kNamedAggregates) {
    if (bits != 0 && (bits & ~missing) == 0)
      names += fmt::format("{}{}", names.empty() ? "" : " and ", name);
  }
  return names;
}

std::string LossWarning(const RetentionState& retention) {
  const std::string share = codecs::ErrorBound::Relative(retention.error_share).ToString();
  const std::string amount = codecs::ErrorBound::Absolute(retention.error_amount).ToString();
  return fmt::format("older samples are stored with an error of up to {}",
                     retention.error_share == 0    ? amount
                     : retention.error_amount == 0 ? share
                                                   : fmt::format("{} or {}", share, amount));
}

// Takes the stale markers out of the buckets from `start` on. If `keeps_them`, each becomes a
// bucket of one sample, as a raw marker does.
void SplitOffMarkers(size_t start, bool keeps_them, Buckets& buckets) {
  const auto first = std::find_if(buckets.begin() + static_cast<ptrdiff_t>(start), buckets.end(),
                                  [](const Bucket& bucket) { return bucket.ends_stale(); });
  const Buckets rest(first, buckets.end());
  buckets.erase(first, buckets.end());
  for (const Bucket& bucket : rest) {
    if (!bucket.empty()) buckets.emplace_back(bucket).stale_at = kMinTime;
    if (keeps_them && bucket.ends_stale()) buckets.push_back(Bucket::Of(bucket.marker()));
  }
}

}  // namespace

Status SeriesReader::Open(const storage::SeriesLocator& series, storage::FetchHints hints) {
  StatusOr<storage::SeriesSnapshot> fetched = source_.Fetch(series, hints);
  if (!fetched.ok()) return fetched.status();
  cursor_.Open(*std::move(fetched));
  return OkStatus();
}

Status SeriesReader::OpenRaw(const storage::SeriesLocator& series, TimeRange range) {
  SB_RETURN_IF_ERROR(Open(series, {range}));
  Seek(range);
  return WarnIfRolledUp(range);
}

const RetentionState& SeriesReader::retention() const {
  return snapshot().retention_state != nullptr ? *snapshot().retention_state : kUntouched;
}

StatusOr<SampleSpan> SeriesReader::Next() {
  SB_RETURN_IF_ERROR(interrupt_());
  SB_ASSIGN_OR_RETURN(const SampleSpan samples, cursor_.Next());
  if (!samples.empty()) WarnIfLossy(samples.times[0]);
  return samples;
}

StatusOr<std::optional<codecs::Block>> SeriesReader::NextBlock() {
  SB_RETURN_IF_ERROR(interrupt_());
  return cursor_.NextBlock();
}

StatusOr<SeriesView> SeriesReader::ReadAll(UsageCounter& usage, MemoryReservation& memory) {
  SB_RETURN_IF_ERROR(ReserveSamples(memory, cursor_.MaxSamples()));
  StatusOr<SeriesView> view = cursor_.CanReadAll() ? cursor_.ReadAll() : ReadMerged(usage);
  if (!view.ok()) return view;
  SB_RETURN_IF_ERROR(usage.AddSamples(view->times.size()));
  if (!view->times.empty()) WarnIfLossy(view->times[0]);
  return view;
}

StatusOr<SeriesView> SeriesReader::ReadMerged(UsageCounter& usage) {
  merged_.Clear();
  while (true) {
    SB_ASSIGN_OR_RETURN(const SampleSpan more, cursor_.Next());
    if (more.empty()) return SeriesView{merged_.times, merged_.values};
    SB_RETURN_IF_ERROR(usage.AddWork(more.size()));
    merged_.Add(more);
  }
}

StatusOr<MixedSpan> SeriesReader::NextMixed() {
  SB_RETURN_IF_ERROR(interrupt_());
  SB_ASSIGN_OR_RETURN(const MixedSpan samples, cursor_.NextMixed());
  if (!samples.floats.empty()) WarnIfLossy(samples.floats.times[0]);
  return samples;
}

// The size of histograms is known only once they are decoded, so their memory is taken a block
// late.
StatusOr<MixedSpan> SeriesReader::ReadAllMixed(UsageCounter& usage, MemoryReservation& memory) {
  merged_.Clear();
  merged_histograms_.Clear();
  // A series that keeps changing its kind has a block for each sample, which the cursor lists.
  constexpr size_t kBytesPerBlock = 100;
  size_t bytes = kBytesPerBlock * cursor_.block_count();
  for (bool has_more = true; has_more;) {
    const size_t floats = merged_.size();
    const size_t histograms = merged_histograms_.size();
    SB_ASSIGN_OR_RETURN(has_more, cursor_.AppendNext(merged_, merged_histograms_));
    const size_t added = (merged_.size() - floats) * sizeof(Sample) +
                         MemoryFrom(histograms, merged_histograms_.values);
    bytes += added;
    SB_RETURN_IF_ERROR(memory.GrowTo(2 * bytes));
    SB_RETURN_IF_ERROR(
        usage.AddSamples(merged_.size() + merged_histograms_.size() - floats - histograms));
    SB_RETURN_IF_ERROR(usage.AddWork(added / sizeof(Sample)));
  }
  if (!merged_.empty()) WarnIfLossy(merged_.times[0]);
  return MixedSpan{merged_.span(), merged_histograms_.span()};
}

Status SeriesReader::ReadRollups(const TierRequest& request, const TierPart& part, Buckets& out,
                                 std::optional<HistogramVisitor> visit) {
  const size_t start = out.size();
  SB_RETURN_IF_ERROR(storage::TierReader(snapshot(), retention())
                         .Read(part.step, part.times, request.aggregates, out));
  SplitOffMarkers(start, request.looks_back, out);
  storage::Aggregates missing = 0;
  bool is_lossy = false;
  bool has_histograms = false;
  for (const Bucket& bucket : std::span(out).subspan(start)) {
    missing |= request.aggregates & ~bucket.aggregates;
    is_lossy |= bucket.from_lossy;
    has_histograms |= bucket.is_outline;
  }
  if (has_histograms) {
    SB_ASSIGN_OR_RETURN(has_histograms, SplitOffHistograms(request, part, start, out, visit));
  }
  const auto is_unwanted = [&](const Bucket& bucket) {
    return !bucket.Has(request.aggregates) || !part.times.Overlaps(bucket.span());
  };
  if (missing != 0 || !request.IsAlignedTo(part.step)) {
    out.resize(out.size() -
               std::ranges::remove_if(std::span(out).subspan(start), is_unwanted).size());
  }

  if (missing != 0) {
    AddWarning(fmt::format(
        "the {} rollups do not keep {}, so the query has no answer where only they are left",
        FormatDuration(part.step), NamesOf(missing)));
  }
  if (is_lossy) AddWarning(LossWarning(retention()));
  if (request.resolution) SB_RETURN_IF_ERROR(WarnIfResolutionExpired(part));
  if (out.size() > start) WarnIfEstimated(request.alignment, part.step);
  if (has_histograms)
    WarnIfEstimated(request.histogram_alignment.value_or(request.alignment), part.step);
  return OkStatus();
}

StatusOr<bool> SeriesReader::SplitOffHistograms(const TierRequest& request, const TierPart& part,
                                                size_t start, Buckets& buckets,
                                                std::optional<HistogramVisitor> visit) {
  const std::vector<TimeRange> pieces = PiecesOf(std::span(buckets).subspan(start), part.step);
  buckets.resize(start);
  const storage::TierReader tiers(snapshot(), retention());
  bool has_visited = false;
  for (const TimeRange piece : pieces) {
    SB_RETURN_IF_ERROR(interrupt_());
    storage::MixedBuckets mixed;
    SB_RETURN_IF_ERROR(tiers.Read(part.step, piece, request.aggregates, mixed));
    for (const storage::MixedBucket& bucket : mixed) {
      if (const Bucket floats = bucket.WithoutHistograms(); !floats.empty() || floats.ends_stale())
        buckets.push_back(floats);
      has_met_histograms_ |= bucket.is_outline;
      if (!visit || !bucket.is_outline || !bucket.Has(request.aggregates) ||
          !part.times.Overlaps(bucket.histograms.span()))
        continue;
      has_visited = true;
      SB_RETURN_IF_ERROR((*visit)(bucket.histograms));
    }
  }
  SplitOffMarkers(start, request.looks_back, buckets);
  return has_visited;
}

StatusOr<bool> SeriesReader::HasData(TimeRange range) { return storage::HasData(cursor_, range); }

StatusOr<MixedSpan> SeriesReader::LastMixed(TimeRange range) {
  SB_ASSIGN_OR_RETURN(const MixedSpan raw, LastRaw(range));
  const std::optional<int64_t> raw_time = TimeOfFound(raw);
  // A raw sample below the floor came late, and the tiers may have a newer one.
  if (!raw_time || !Above(retention().raw_floor).Contains(*raw_time)) {
    SB_ASSIGN_OR_RETURN(const auto rolled_up, LastInTiers(range, Markers::kIncluded));
    if (rolled_up && (!raw_time || rolled_up->sample.time > *raw_time)) {
      const auto& [sample, histogram] = *rolled_up;
      merged_.Clear();
      merged_histograms_.Clear();
      histogram ? merged_histograms_.Add(sample.time, histogram->view())
                : merged_.Add(sample.time, sample.value);
      return MixedSpan{merged_.span(), merged_histograms_.span()};
    }
  }
  if (!raw.floats.empty()) WarnIfLossy(raw.floats.times[0]);
  return raw;
}

StatusOr<std::optional<Sample>> SeriesReader::Last(TimeRange range) {
  SB_ASSIGN_OR_RETURN(const MixedSpan last, LastMixed(range));
  return FloatFound(last);
}

StatusOr<std::optional<Sample>> SeriesReader::LastLiveBefore(int64_t time, Resolution resolution) {
  SB_ASSIGN_OR_RETURN(const MixedSpan raw, LastLiveRawBefore(time));
  const std::optional<int64_t> raw_time = TimeOfFound(raw);
  const std::optional<Sample> last = FloatFound(raw);
  if (!has_tiers() || resolution == 0 || time == kMinTime ||
      (raw_time && *raw_time > retention().exact_floor())) {
    return last;
  }
  SB_ASSIGN_OR_RETURN(const auto rolled_up,
                      LastInTiers({raw_time.value_or(kMinTime), time - 1}, Markers::kSkipped));
  if (!rolled_up) return last;
  return rolled_up->histogram ? std::nullopt : std::optional(rolled_up->sample);
}

StatusOr<TimeRange> SeriesReader::RangeToCopy(storage::FetchHints hints) {
  using Scope = storage::FetchHints::Scope;
  TimeRange times = hints.range;
  TimeRange searched = times;
  MixedSpan raw;
  if (hints.scope == Scope::kLastSample) {
    times.first = times.last;
    SB_ASSIGN_OR_RETURN(raw, LastRaw(searched));
  } else if (hints.scope == Scope::kAndSampleBefore && times.first > kMinTime) {
    searched = {kMinTime, times.first - 1};
    SB_ASSIGN_OR_RETURN(raw, LastLiveRawBefore(times.first));
  } else {
    return times;
  }
  SB_ASSIGN_OR_RETURN(auto rolled_up, LastInTiers(searched, Markers::kSkipped));
  if (!rolled_up && hints.scope == Scope::kLastSample) {
    SB_ASSIGN_OR_RETURN(rolled_up, LastInTiers(searched, Markers::kIncluded));
  }
  if (rolled_up) times.first = std::min(times.first, rolled_up->sample.time);
  times.first = std::min(times.first, TimeOfFound(raw).value_or(kMaxTime));
  return times;
}

StatusOr<MixedSpan> SeriesReader::LastRaw(TimeRange range) {
  cursor_.Seek(range);
  return cursor_.Last();
}

StatusOr<MixedSpan> SeriesReader::LastLiveRawBefore(int64_t time) {
  while (time > kMinTime) {
    SB_RETURN_IF_ERROR(interrupt_());
    SB_ASSIGN_OR_RETURN(const MixedSpan last, LastRaw({kMinTime, time - 1}));
    if (last.empty() ||
        !IsStaleMarker(last.floats.empty() ? last.histograms[0].sum : last.floats.values[0]))
      return last;
    time = TimeOfFound(last).value_or(kMinTime);
  }
  return MixedSpan();
}

StatusOr<std::optional<SeriesReader::RolledUpSample>> SeriesReader::LastInTiers(
    TimeRange range, Markers markers) const {
  std::optional<RolledUpSample> best;
  Buckets buckets;
  for (const Tier& tier : retention().tiers) {
    // The last bucket is nearly always near the end of the range, so look there first.
    const int64_t near = Distance(range.first, range.last) > static_cast<uint64_t>(2 * tier.step)
                             ? range.last - 2 * tier.step
                             : range.first;
    for (const int64_t from : {near, range.first}) {
      buckets.clear();
      SB_RETURN_IF_ERROR(storage::TierReader(snapshot(), retention())
                             .Read(tier.step, {from, range.last}, storage::kLast, buckets));
      std::erase_if(buckets, [](const Bucket& bucket) { return !bucket.Has(storage::kLast); });
      SplitOffMarkers(0, markers == Markers::kIncluded, buckets);
      std::erase_if(buckets,
                    [&](const Bucket& bucket) { return !range.Contains(bucket.last.time); });
      if (buckets.empty()) continue;
      range.first = buckets.back().last.time;
      if (!best || range.first > best->sample.time) {
        SB_ASSIGN_OR_RETURN(best, LastOf(buckets.back(), tier.step));
      }
      break;
    }
  }
  return best;
}

StatusOr<SeriesReader::RolledUpSample> SeriesReader::LastOf(const Bucket& bucket,
                                                            int64_t step) const {
  if (!bucket.is_outline) return RolledUpSample{bucket.last, std::nullopt};
  storage::MixedBuckets mixed;
  SB_RETURN_IF_ERROR(storage::TierReader(snapshot(), retention())
                         .Read(step, bucket.span(), storage::kLast, mixed));
  if (mixed.size() != 1) return Corrupt("a bucket of histograms has gone from its file");
  const storage::HistogramBucket& histograms = mixed[0].histograms;
  if (!histograms.empty() && histograms.times.last == bucket.last.time)
    return RolledUpSample{bucket.last, histograms.last};
  return RolledUpSample{mixed[0].WithoutHistograms().last, std::nullopt};
}

StatusOr<bool> SeriesReader::HasBucketsUpTo(int64_t floor, TimeRange range) const {
  if (Above(floor).Covers(range)) return false;
  range.last = std::min(range.last, floor);
  return storage::TierReader(snapshot(), retention()).HasBuckets(range);
}

Status SeriesReader::WarnIfRolledUp(TimeRange range) {
  if (!has_tiers()) return OkStatus();
  SB_ASSIGN_OR_RETURN(const bool has_buckets, HasBucketsUpTo(retention().raw_floor, range));
  if (has_buckets) {
    AddWarning(fmt::format(
        "older raw samples have expired; rollups of them are left, at a resolution of {} or more",
        FormatDuration(retention().tiers[0].step)));
  }
  return OkStatus();
}

// A requested resolution is computed from the raw samples and the tiers whose steps divide it.
// Other tiers may go further back.
Status SeriesReader::WarnIfResolutionExpired(const TierPart& part) {
  int64_t floor = retention().raw_floor;
  for (const Tier& tier : retention().tiers) {
    if (part.step % tier.step == 0) floor = std::min(floor, tier.floor);
  }
  SB_ASSIGN_OR_RETURN(const bool has_buckets, HasBucketsUpTo(floor, part.times));
  if (has_buckets) {
    AddWarning(fmt::format("older data is left out, as it is no longer held at a resolution of {}",
                           FormatDuration(part.step)));
  }
  return OkStatus();
}

void SeriesReader::WarnIfEstimated(int64_t alignment, int64_t step) {
  if (alignment != 0 && alignment % step == 0) return;
  AddWarning(fmt::format("some of the answer is estimated from rollups at a resolution of {}, {}",
                         FormatDuration(step),
                         alignment == 0 ? "as the query needs single samples"
                                        : "as the query's windows do not fall on their buckets"));
}

void SeriesReader::WarnIfLossy(int64_t oldest_time) {
  const RetentionState* state = snapshot().retention_state;
  if (state != nullptr && !Above(state->lossy_floor).Contains(oldest_time))
    AddWarning(LossWarning(*state));
}

void SeriesReader::AddWarning(std::string text) {
  if (annotations_ != nullptr) annotations_->AddWarning(std::move(text));
}

}  // namespace silverback::query
