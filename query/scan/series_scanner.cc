#include "silverback/query/scan/series_scanner.h"
#include "silverback/query/windows/row_kernels.h"

#include <algorithm>
#include <cmath>

namespace silverback::query {

Samples SeriesView::Copy() const {
  Samples samples{{times.begin(), times.end()}, {values.begin(), values.end()}};
  for (size_t i = 0; line && i < times.size(); ++i) samples.values.push_back(line->At(i));
  return samples;
}

StatusOr<SeriesView> SeriesScanner::Scan(storage::SeriesSnapshot snapshot, TimeRange range) {
  cursor_.Reset(std::move(snapshot), range);
  const size_t most = cursor_.MaxSamples();
  SB_RETURN_IF_ERROR(Reserve(most));
  SB_ASSIGN_OR_RETURN(const SeriesView view,
                      cursor_.GetSeparateBlocks(blocks_) ? ScanBlocks(range, most) : ScanMerged());
  SB_RETURN_IF_ERROR(usage_.AddSamples(view.times.size()));
  return view;
}

StatusOr<SeriesView> SeriesScanner::ScanBlocks(TimeRange range, size_t count) {
  if (blocks_.empty()) return SeriesView();
  SB_RETURN_IF_ERROR(DecodeTimes(range, count));
  const auto [begin, end] = in_range_;
  SeriesView view{std::span(times_).subspan(begin, end - begin), {}, CommonLine(), times_version_};
  if (view.line) {
    view.line->offset = begin;
    return view;
  }
  if (values_.size() < count) values_.resize(count);
  std::span<double> rest = values_;
  for (const codecs::Block& block : blocks_) {
    SB_RETURN_IF_ERROR(codecs::DecodeValues(block.values, rest.first(block.times.count)));
    rest = rest.subspan(block.times.count);
  }
  view.values = std::span(values_).subspan(begin, end - begin);
  return view;
}

bool SeriesScanner::HasTimesOfBlocks(TimeRange range) const {
  return range == times_range_ && std::ranges::equal(time_columns_, blocks_, storage::AreSameTimes,
                                                     {}, &codecs::Block::times);
}

Status SeriesScanner::DecodeTimes(TimeRange range, size_t count) {
  if (HasTimesOfBlocks(range)) return OkStatus();

  time_columns_.clear();
  if (times_.size() < count) times_.resize(count);
  std::span<int64_t> rest = times_;
  for (const codecs::Block& block : blocks_) {
    SB_RETURN_IF_ERROR(codecs::DecodeTimes(block.times, rest.first(block.times.count)));
    rest = rest.subspan(block.times.count);
  }
  in_range_ = Locate(std::span(times_).first(count), range);
  times_range_ = range;
  time_bytes_.clear();
  for (const codecs::Block& block : blocks_) PutBytes(time_bytes_, block.times.bytes);
  for (ByteReader copy(time_bytes_); const auto& [times, values] : blocks_)
    time_columns_.push_back({times.span, times.count, times.codec, copy.Take(times.bytes.size())});
  ++times_version_;
  return OkStatus();
}

// Only finite values count as a line, so that whoever uses one hints not think of NaNs.
std::optional<codecs::Line> SeriesScanner::CommonLine() const {
  const std::optional<codecs::Line> line = codecs::LineOf(blocks_[0]);
  if (!line || !std::isfinite(line->At(blocks_[0].times.count - 1))) return std::nullopt;
  for (const codecs::Block& block : std::span(blocks_).subspan(1)) {
    const std::optional<codecs::Line> next = codecs::LineOf(block);
    if (!next || line->step != 0 || next->step != 0 || ToBits(next->first) != ToBits(line->first)) {
      return std::nullopt;
    }
  }
  return line;
}

StatusOr<SeriesView> SeriesScanner::ScanMerged() {
  merged_.Clear();
  while (true) {
    SB_ASSIGN_OR_RETURN(const SampleSpan more, cursor_.Next());
    if (more.empty()) return SeriesView{merged_.times, merged_.values};
    SB_RETURN_IF_ERROR(usage_.AddWork(more.size()));
    merged_.Add(more);
  }
}

template <typename TimeAt>
StatusOr<SeriesView> SeriesScanner::KeepLive(ConstRow values, const TimeAt& time_at) {
  SB_RETURN_IF_ERROR(Reserve(values.size()));
  live_.Resize(values.size());
  size_t kept = 0;
  for (size_t i = 0; i < values.size(); ++i) {
    live_.times[kept] = time_at(i);
    live_.values[kept] = values[i];
    kept += IsStaleMarker(values[i]) ? 0 : 1;
  }
  live_.Resize(kept);
  return SeriesView{live_.times, live_.values};
}

StatusOr<SeriesView> SeriesScanner::WithoutStaleMarkers(const SeriesView& view) {
  if (view.line || !HasNan(view.values) || std::ranges::none_of(view.values, IsStaleMarker))
    return view;
  return KeepLive(view.values, [&](size_t i) { return view.times[i]; });
}

StatusOr<SeriesView> SeriesScanner::FromRow(Grid grid, ConstRow row) {
  return KeepLive(row, [&](size_t i) { return grid.TimeAt(i); });
}

// The columns, and as much again for a copy or for the states of a sliding window.
Status SeriesScanner::Reserve(size_t samples) {
  return reservation_.GrowTo(2 * samples * sizeof(Sample));
}

}  // namespace silverback::query
