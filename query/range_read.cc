#include "silverback/query/range_read.h"

#include <absl/container/btree_map.h>

#include <algorithm>

#include "silverback/codecs/block_cut.h"
#include "silverback/codecs/histogram_block.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

using storage::SeriesRef;

// Reads the points of a range query: raw samples, or downsampled ones if it asks for those.
class PointReader {
 public:
  PointReader(const storage::SeriesSource& source, std::optional<Downsampling> downsampling,
              Interrupt interrupt, Annotations& annotations)
      : annotations_(annotations), raw_(source, std::move(interrupt), &annotations) {
    if (downsampling) downsampled_.emplace(raw_, *downsampling);
  }

  Status Open(const storage::SeriesLocator& series, TimeRange range) {
    return downsampled_ ? downsampled_->Open(series, range) : raw_.OpenRaw(series, range);
  }
  StatusOr<MixedSpan> Next() {
    if (!downsampled_) return raw_.NextMixed();
    SB_ASSIGN_OR_RETURN(const SampleSpan points, downsampled_->Next());
    if (raw_.has_met_histograms()) {
      annotations_.AddWarning(
          "native histograms are left out, as only floats are downsampled; PromQL can reduce them");
    }
    return MixedSpan{points};
  }

 private:
  Annotations& annotations_;
  SeriesReader raw_;
  std::optional<DownsamplingReader> downsampled_;
};

// Returns the part of `samples` that the reader understands.
SeriesSlice SliceOf(std::string_view key, const MixedSpan& samples, SampleKinds kinds,
                    Annotations& annotations) {
  if (samples.histograms.empty() || kinds == SampleKinds::kFloatsAndHistograms)
    return {key, samples.floats, samples.histograms};
  annotations.AddWarning(kHistogramsLeftOut);
  return {key, samples.floats};
}

class SeriesStream final : public SampleStream {
 public:
  SeriesStream(const storage::SeriesSource& source, SortedSelection series, const RangeRead& query,
               Interrupt interrupt)
      : series_(std::move(series)),
        range_(query.range),
        kinds_(query.kinds),
        reader_(source, query.downsampling, std::move(interrupt), annotations) {}

  StatusOr<SeriesSlice> Next() override {
    while (true) {
      SB_ASSIGN_OR_RETURN(const MixedSpan samples, reader_.Next());
      if (const SeriesSlice slice = SliceOf(key_, samples, kinds_, annotations); !slice.empty())
        return slice;
      if (!samples.empty()) continue;
      SB_ASSIGN_OR_RETURN(const SeriesRef* const series, series_.Next());
      if (series == nullptr) return SeriesSlice();
      key_ = series->key;
      SB_RETURN_IF_ERROR(reader_.Open(series->locator, range_));
    }
  }

 private:
  SortedSelection series_;
  const TimeRange range_;
  const SampleKinds kinds_;
  PointReader reader_;
  std::string_view key_;
};

// Works on one group at a time, and on a long one in several passes, each over a span of time.
class GroupStream final : public SampleStream {
 public:
  GroupStream(const storage::SeriesSource& source, const RangeRead& query, Interrupt interrupt,
              Budget& budget)
      : members_memory_(budget, "select fewer series or less time"),
        buckets_memory_(budget),
        range_(query.range),
        aggregation_(query.grouping->aggregation),
        reader_(source, query.downsampling, std::move(interrupt), annotations),
        pass_start_(range_.first) {}

  // Puts the series into groups by the values of `labels`. Call it once, before Next.
  Status Group(const storage::SeriesSource& source, SortedSelection selection,
               const std::vector<std::string>& labels) {
    selection.KeepLocatorsValid();
    while (true) {
      SB_ASSIGN_OR_RETURN(const SeriesRef* const series, selection.Next());
      if (series == nullptr) break;
      std::string group_key;
      for (const storage::Label label : storage::LabelRange(series->key)) {
        if (std::ranges::count(labels, label.name) > 0) PutLabel(group_key, label);
      }
      SB_RETURN_IF_ERROR(members_memory_.Add(storage::SeriesRefBytes(group_key)));
      members_.push_back({series->locator, std::move(group_key)});
    }
    std::ranges::stable_sort(members_, storage::KeyLess, &SeriesRef::key);
    source.SetFetchOrder(members_);
    return OkStatus();
  }

  StatusOr<SeriesSlice> Next() override {
    while (group_begin_ < members_.size()) {
      const std::string& key = members_[group_begin_].key;
      TimeRange pass{pass_start_, range_.last};
      size_t member = group_begin_;
      for (; member < members_.size() && members_[member].key == key; ++member) {
        SB_RETURN_IF_ERROR(AddMember(members_[member].locator, pass));
      }
      const bool finished = pass.last == range_.last;
      pass_start_ = finished ? range_.first : pass.last + 1;
      if (finished) group_begin_ = member;

      points_.Clear();
      for (const auto& [stamp, reducer] : buckets_) points_.Add(stamp, reducer.value());
      buckets_.clear();
      if (!points_.empty()) return SeriesSlice{key, points_.span()};
    }
    return SeriesSlice();
  }

 private:
  static constexpr size_t kMaxBucketsPerPass = 65536;
  // This covers a bucket's entry in `buckets_`, and its point.
  static constexpr size_t kBytesPerBucket = sizeof(Reducer) + 2 * sizeof(Sample);

  // Ends the pass earlier if it would hold too many buckets.
  Status AddMember(const storage::SeriesLocator& series, TimeRange& pass) {
    SB_RETURN_IF_ERROR(reader_.Open(series, pass));
    while (true) {
      SB_ASSIGN_OR_RETURN(const MixedSpan samples, reader_.Next());
      const SampleSpan points = samples.floats;
      if (points.empty() || points.times[0] > pass.last) return OkStatus();
      SB_RETURN_IF_ERROR(
          buckets_memory_.GrowTo((buckets_.size() + points.size()) * kBytesPerBucket));
      auto hint = buckets_.lower_bound(points.times[0]);
      for (size_t i = 0; i < points.size() && points.times[i] <= pass.last; ++i) {
        hint = buckets_.try_emplace(hint, points.times[i], aggregation_);
        (hint++)->second.Add(points.values.subspan(i, 1));
      }
      while (buckets_.size() > kMaxBucketsPerPass) {
        pass.last = buckets_.rbegin()->first - 1;
        buckets_.erase(std::prev(buckets_.end()));
      }
    }
  }

  MemoryReservation members_memory_;
  MemoryReservation buckets_memory_;
  std::vector<SeriesRef> members_;  // Each key is replaced with that of its group.
  const TimeRange range_;
  const Aggregation aggregation_;
  PointReader reader_;
  size_t group_begin_ = 0;
  int64_t pass_start_;
  absl::btree_map<int64_t, Reducer> buckets_;
  Samples points_;
};

class LastSampleStream final : public SampleStream {
 public:
  LastSampleStream(const storage::SeriesSource& source, SortedSelection series, TimeRange range,
                   SampleKinds kinds, Interrupt interrupt)
      : series_(std::move(series)),
        range_(range),
        kinds_(kinds),
        reader_(source, std::move(interrupt), &annotations) {}

  StatusOr<SeriesSlice> Next() override {
    while (true) {
      SB_RETURN_IF_ERROR(reader_.CheckInterrupt());
      SB_ASSIGN_OR_RETURN(const SeriesRef* const series, series_.Next());
      if (series == nullptr) return SeriesSlice();
      SB_RETURN_IF_ERROR(
          reader_.Open(series->locator, {range_, storage::FetchHints::Scope::kLastSample}));
      SB_ASSIGN_OR_RETURN(const MixedSpan last, reader_.LastMixed(range_));
      if (const SeriesSlice slice = SliceOf(series->key, last, kinds_, annotations); !slice.empty())
        return slice;
    }
  }

 private:
  SortedSelection series_;
  const TimeRange range_;
  const SampleKinds kinds_;
  SeriesReader reader_;
};

std::unique_ptr<SampleStream> WithWarnings(std::unique_ptr<SampleStream> stream,
                                           const std::vector<std::string>& warnings) {
  for (const std::string& text : warnings) stream->annotations.AddWarning(text);
  return stream;
}

// Returns the times in which a series must have data to give a point. A counter function also reads
// the sample before them, but that sample alone gives none.
TimeRange TimesToSelect(const RangeRead& query) {
  if (!query.downsampling) return query.range;
  const std::optional<TimeRange> times = TimesOfBuckets(query.range, query.downsampling->step_ms);
  return WidenToResolution(times.value_or(query.range), query.downsampling->resolution);
}

}  // namespace

StatusOr<std::unique_ptr<SampleStream>> RunRangeRead(const storage::SeriesSource& source,
                                                     const RangeRead& query, Interrupt interrupt,
                                                     Budget& budget) {
  const TimeRange times = TimesToSelect(query);
  SB_ASSIGN_OR_RETURN(SortedSelection series,
                      SortedSelection::Open(source, query.selector, times, interrupt, budget));
  const auto lost = source.WarningsFor(query.selector, times);
  if (!query.grouping) {
    return WithWarnings(
        std::make_unique<SeriesStream>(source, std::move(series), query, std::move(interrupt)),
        lost);
  }
  auto groups = std::make_unique<GroupStream>(source, query, std::move(interrupt), budget);
  SB_RETURN_IF_ERROR(groups->Group(source, std::move(series), query.grouping->labels));
  return WithWarnings(std::move(groups), lost);
}

StatusOr<std::unique_ptr<SampleStream>> ReadLastSamples(const storage::SeriesSource& source,
                                                        const storage::Selector& selector,
                                                        TimeRange range, Interrupt interrupt,
                                                        Budget& budget, SampleKinds kinds) {
  SB_ASSIGN_OR_RETURN(SortedSelection series,
                      SortedSelection::Open(source, selector, range, interrupt, budget));
  return WithWarnings(std::make_unique<LastSampleStream>(source, std::move(series), range, kinds,
                                                         std::move(interrupt)),
                      source.WarningsFor(selector, range));
}

StatusOr<std::optional<SeriesBlock>> BlockStream::Next() {
  for (bool starts_series = false;; starts_series = true) {
    SB_ASSIGN_OR_RETURN(const std::optional<codecs::Block> block,
                        reader_.has_histograms() ? NextOfMixedSeries() : reader_.NextBlock());
    if (block) return SeriesBlock{key_, *block, starts_series};
    SB_ASSIGN_OR_RETURN(const SeriesRef* const series, series_.Next());
    if (series == nullptr) return std::nullopt;
    key_ = series->key;
    SB_RETURN_IF_ERROR(reader_.Open(series->locator, {range_}));
    reader_.Seek(range_);
  }
}

StatusOr<std::optional<codecs::Block>> BlockStream::NextOfMixedSeries() {
  if (kinds_ == SampleKinds::kFloats) {
    annotations.AddWarning(kHistogramsLeftOut);
    return reader_.NextBlock();
  }
  if (unencoded_.empty()) {
    SB_RETURN_IF_ERROR(reader_.CheckInterrupt());
    if (const codecs::Block* const whole = reader_.NextWholeBlock()) return *whole;
    SB_ASSIGN_OR_RETURN(unencoded_, reader_.NextMixed());
    if (unencoded_.empty()) return std::nullopt;
  }
  auto& [floats, histograms] = unencoded_;
  if (histograms.empty()) {
    const SampleSpan taken = floats.Slice(0, NextBlockSize(floats.times));
    floats = floats.Slice(taken.size(), floats.size());
    return codecs::EncodeBlock(taken, {}, encoded_);
  }
  const HistogramSpan taken = histograms.Slice(0, codecs::NextHistogramBlockSize(histograms));
  histograms = histograms.Slice(taken.size(), histograms.size());
  return codecs::EncodeHistogramBlock(taken, encoded_);
}

}  // namespace silverback::query
