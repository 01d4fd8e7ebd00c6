#include "silverback/storage/index/segment_writer.h"

#include <absl/container/flat_hash_set.h>
#include <algorithm>
#include <deque>

#include "silverback/storage/index/segment_builder.h"

namespace silverback::storage {
namespace {

// Collects series from several indexes, and writes them as one segment, or as many as they need.
class SegmentMerger {
 public:
  void Add(const LiveIndex& live, std::span<const SeriesToWrite> series) {
    const auto source = AddSource(live);
    for (const SeriesToWrite& one : series) series_.emplace_back(one, source);
  }

  // Takes all the segment's series but those with the sorted ids `left_out`.
  void Add(std::shared_ptr<const Segment> segment, std::span<const SeriesId> left_out) {
    const auto source = AddSource(*segment);
    for (Ordinal series = 0; series < segment->size(); ++series) {
      if (!std::ranges::binary_search(left_out, segment->IdOf(series)))
        series_.emplace_back(SeriesToWrite{segment->IdOf(series), series, segment->SpanOf(series)},
                             source);
    }
    segments_.push_back(std::move(segment));
  }

  size_t size() const { return series_.size(); }

  StatusOr<std::vector<SegmentEntry>> Write(ShardFolder& folder, std::string_view suffix) {
    // A segment that named a series twice could not be read, so the first source wins.
    const auto id_of = [](const auto& entry) { return entry.first.id; };
    if (sources_.size() > 1) std::ranges::stable_sort(series_, {}, id_of);
    series_.resize(series_.size() - std::ranges::unique(series_, {}, id_of).size());

    std::vector<SegmentEntry> entries;
    for (auto next = series_.begin(); next != series_.end();) {
      SegmentBuilder builder;
      for (; next != series_.end() && builder.HasRoomFor(next->first.id); ++next) {
        const auto& [series, source] = *next;
        builder.Add(series.id, series.span, source->index,
                    source->reader.SymbolsOf(series.ordinal));
      }
      SB_ASSIGN_OR_RETURN(const Bytes bytes, builder.Finish());
      SB_ASSIGN_OR_RETURN(const FileRef file, folder.Write(bytes, suffix));
      entries.push_back(builder.EntryOf(file));
    }
    return entries;
  }

  Status AppendTo(SegmentFiles& files, ShardFolder& folder) {
    SB_ASSIGN_OR_RETURN(const std::vector<SegmentEntry> entries, Write(folder, kSegmentSuffix));
    for (const SegmentEntry& entry : entries) {
      SB_ASSIGN_OR_RETURN(files.emplace_back(), folder.OpenSegment(entry, kSegmentSuffix));
    }
    return OkStatus();
  }

 private:
  struct Source {
    explicit Source(const LabelIndex& index) : index(index), reader(index) {}
    const LabelIndex& index;
    LabelSetReader reader;
  };

  Source* AddSource(const LabelIndex& index) { return &sources_.emplace_back(index); }

  std::vector<std::shared_ptr<const Segment>> segments_;
  std::deque<Source> sources_;
  std::vector<std::pair<SeriesToWrite, Source*>> series_;
};

// Returns the ids of the series that may have to be removed from `segment`.
std::vector<SeriesId> IdsToRemove(const SegmentEntry& segment,
                                  std::span<const SeriesToRemove> removed,
                                  const absl::flat_hash_set<uint64_t>& file_numbers) {
  std::vector<SeriesId> ids;
  for (auto next = std::ranges::lower_bound(removed, segment.first_id, {}, &SeriesToRemove::id);
       next != removed.end() && next->id <= segment.last_id; ++next) {
    if (next->file_number == segment.file.number || !file_numbers.contains(next->file_number))
      ids.push_back(next->id);
  }
  return ids;
}

// Merging only segments of like size rewrites a series a few times in its life. The limit on bytes
// keeps out a segment that is full though it has few series.
bool IsWorthMerging(const SegmentEntry& older, size_t newer_series) {
  return older.series <= 2 * newer_series && older.series + newer_series <= kMaxSegmentSeries &&
         older.file.size <= kMaxSegmentLabelBytes / 8;
}

}  // namespace

StatusOr<std::vector<SegmentEntry>> WriteLiveSeries(ShardFolder& folder, const LiveIndex& live,
                                                    std::span<const SeriesToWrite> series) {
  SegmentMerger merger;
  merger.Add(live, series);
  return merger.Write(folder, kSeriesSuffix);
}

StatusOr<SegmentFiles> UpdateSegments(ShardFolder& folder, const IndexSnapshot& index,
                                      std::span<const SeriesToRemove> removed,
                                      std::span<const SeriesToWrite> ended) {
  absl::flat_hash_set<uint64_t> file_numbers;
  for (const auto& file : *index.segments) file_numbers.insert(file->entry().file.number);

  SegmentFiles files;
  for (const auto& file : *index.segments) {
    const std::vector<SeriesId> ids = IdsToRemove(file->entry(), removed, file_numbers);
    const bool is_intact = file->integrity() == Integrity::kIntact;
    std::shared_ptr<const Segment> segment;
    if (!ids.empty() || !is_intact) {
      SB_ASSIGN_OR_RETURN(segment, file->Load());
    }
    if (is_intact &&
        std::ranges::none_of(ids, [&](SeriesId id) { return segment->FindId(id).has_value(); })) {
      files.push_back(file);
      continue;
    }
    SegmentMerger rest;
    rest.Add(std::move(segment), ids);
    SB_RETURN_IF_ERROR(rest.AppendTo(files, folder));
  }

  SegmentMerger newest;
  newest.Add(*index.live, ended);
  for (; !files.empty() && IsWorthMerging(files.back()->entry(), newest.size()); files.pop_back()) {
    // Merging can wait, and a segment that cannot be read must not stop checkpoints.
    auto segment = files.back()->Load();
    if (!segment.ok()) break;
    newest.Add(*std::move(segment), {});
  }
  SB_RETURN_IF_ERROR(newest.AppendTo(files, folder));
  return files;
}

}  // namespace silverback::storage
