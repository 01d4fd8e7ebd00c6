#include "silverback/query/range_read.h"

#include <absl/container/btree_map.h>

#include <algorithm>

#include "silverback/storage/series/series_key.h"

namespace silverback::query {
namespace {

using storage::SeriesRef;

// Reads the points of a range query: raw samples, or downsampled ones if it asks for those.
class PointReader {
 public:
  PointReader(const storage::SeriesSource& source, std::optional<Downsampling> downsampling,
              Interrupt interrupt, Annotations& annotations)
      : raw_(source, std::move(interrupt), &annotations) {
    if (downsampling) downsampled_.emplace(raw_, *downsampling);
  }

  Status Open(const storage::SeriesLocator& series, TimeRange range) {
    return downsampled_ ? downsampled_->Open(series, range) : raw_.OpenRaw(series, range);
  }
  StatusOr<SampleSpan> Next() { return downsampled_ ? downsampled_->Next() : raw_.Next(); }

 private:
  SeriesReader raw_;
  std::optional<DownsamplingReader> downsampled_;
};

class SeriesStream final : public SampleStream {
 public:
  SeriesStream(const storage::SeriesSource& source, std::vector<SeriesRef> series,
               const RangeRead& query, Interrupt interrupt)
      : series_(std::move(series)),
        range_(query.range),
        reader_(source, query.downsampling, std::move(interrupt), annotations) {}

  StatusOr<SeriesSlice> Next() override {
    while (true) {
      SB_ASSIGN_OR_RETURN(const SampleSpan points, reader_.Next());
      if (!points.empty()) return SeriesSlice{series_[opened_ - 1].key, points};
      if (opened_ == series_.size()) return SeriesSlice();
      SB_RETURN_IF_ERROR(reader_.Open(series_[opened_++].locator, range_));
    }
  }

 private:
  const std::vector<SeriesRef> series_;
  const TimeRange range_;
  PointReader reader_;
  size_t opened_ = 0;
};

// Works on one group at a time, and on a long one in several passes, each over a span of time.
class GroupStream final : public SampleStream {
 public:
  GroupStream(const storage::SeriesSource& source, std::vector<SeriesRef> series,
              const RangeRead& query, const Grouping& grouping, Interrupt interrupt)
      : members_(std::move(series)),
        range_(query.range),
        aggregation_(grouping.aggregation),
        reader_(source, query.downsampling, std::move(interrupt), annotations),
        pass_start_(range_.first) {
    for (SeriesRef& member : members_) {
      std::string group_key;
      for (const storage::Label label : storage::LabelRange(member.key)) {
        if (std::ranges::count(grouping.labels, label.name) > 0) PutLabel(group_key, label);
      }
      member.key = std::move(group_key);
    }
    std::ranges::stable_sort(members_, storage::KeyLess, &SeriesRef::key);
    source.SetFetchOrder(members_);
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

  // Ends the pass earlier if it would hold too many buckets.
  Status AddMember(const storage::SeriesLocator& series, TimeRange& pass) {
    SB_RETURN_IF_ERROR(reader_.Open(series, pass));
    while (true) {
      SB_ASSIGN_OR_RETURN(const SampleSpan points, reader_.Next());
      if (points.empty() || points.times[0] > pass.last) return OkStatus();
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
  LastSampleStream(const storage::SeriesSource& source, std::vector<SeriesRef> series,
                   TimeRange range, Interrupt interrupt)
      : series_(std::move(series)),
        range_(range),
        reader_(source, std::move(interrupt), &annotations) {}

  StatusOr<SeriesSlice> Next() override {
    while (next_ < series_.size()) {
      SB_RETURN_IF_ERROR(reader_.CheckInterrupt());
      const SeriesRef& series = series_[next_++];
      SB_RETURN_IF_ERROR(
          reader_.Open(series.locator, {range_, storage::FetchHints::Scope::kLastSample}));
      SB_ASSIGN_OR_RETURN(const std::optional<Sample> last, reader_.Last(range_));
      if (!last) continue;
      last_ = *last;
      return SeriesSlice{series.key, {{&last_.time, 1}, {&last_.value, 1}}};
    }
    return SeriesSlice();
  }

 private:
  const std::vector<SeriesRef> series_;
  const TimeRange range_;
  SeriesReader reader_;
  size_t next_ = 0;
  Sample last_;
};

std::unique_ptr<SampleStream> WithWarnings(std::unique_ptr<SampleStream> stream,
                                           const std::vector<std::string>& warnings) {
  for (const std::string& text : warnings) stream->annotations.AddWarning(text);
  return stream;
}

}  // namespace

StatusOr<std::unique_ptr<SampleStream>> RunRangeRead(const storage::SeriesSource& source,
                                                     const RangeRead& query, Interrupt interrupt) {
  SB_ASSIGN_OR_RETURN(auto series, source.Select(query.selector, interrupt));
  const auto lost = source.WarningsFor(query.selector, query.range);
  if (!query.grouping) {
    return WithWarnings(
        std::make_unique<SeriesStream>(source, std::move(series), query, std::move(interrupt)),
        lost);
  }
  return WithWarnings(std::make_unique<GroupStream>(source, std::move(series), query,
                                                    *query.grouping, std::move(interrupt)),
                      lost);
}

StatusOr<std::unique_ptr<SampleStream>> ReadLastSamples(const storage::SeriesSource& source,
                                                        const storage::Selector& selector,
                                                        TimeRange range, Interrupt interrupt) {
  SB_ASSIGN_OR_RETURN(auto series, source.Select(selector, interrupt));
  return WithWarnings(
      std::make_unique<LastSampleStream>(source, std::move(series), range, std::move(interrupt)),
      source.WarningsFor(selector, range));
}

StatusOr<std::optional<SeriesBlock>> BlockStream::Next() {
  for (bool starts_series = false;; starts_series = true) {
    SB_ASSIGN_OR_RETURN(const std::optional<codecs::Block> block, reader_.NextBlock());
    if (block) return SeriesBlock{series_[opened_ - 1].key, *block, starts_series};
    if (opened_ == series_.size()) return std::nullopt;
    SB_RETURN_IF_ERROR(reader_.Open(series_[opened_++].locator, {range_}));
    reader_.Seek(range_);
  }
}

}  // namespace silverback::query
