#include "silverback/storage/index/segment_builder.h"

#include <algorithm>
#include <numeric>

#include "silverback/storage/io/compression.h"
#include "silverback/storage/series/time_span.h"

namespace silverback::storage {

bool SegmentBuilder::HasRoomFor(SeriesId id) const {
  return empty() || (series_.size() < kMaxSegmentSeries && label_bytes_ < kMaxSegmentLabelBytes &&
                     symbols_.size() < kMaxSegmentPostings && id - series_[0].id <= UINT32_MAX);
}

void SegmentBuilder::Add(SeriesId id, TimeRange span, const LabelIndex& source,
                         std::span<const Symbol> symbols) {
  Symbols& known = by_source_[&source];
  for (const Symbol symbol : symbols) {
    if (symbol >= known.size()) known.resize(symbol + 1);
    if (known[symbol] == 0) {
      const auto [entry, is_new] = by_bytes_.try_emplace(source.Encoded(symbol), labels_.size());
      if (is_new) label_bytes_ += labels_.emplace_back(entry->first).size();
      known[symbol] = entry->second + 1;
    }
    symbols_.push_back(known[symbol] - 1);
  }
  series_.push_back(
      {id, {span.first >> kSegmentTimeShift, span.last >> kSegmentTimeShift}, symbols_.size()});
}

StatusOr<Bytes> SegmentBuilder::Finish() const {
  constexpr int kZstdLevel = 1;
  std::vector<Label> labels(labels_.size());
  std::ranges::transform(labels_, labels.begin(), DecodeLabel);
  Symbols order(labels.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](Symbol symbol) -> const Label& { return labels[symbol]; });

  BloomFilter filter(labels_.size());
  for (const std::string_view label : labels_) filter.Add(HashOfLabel(label));
  Bytes frames;
  PutFrame(frames, FrameKind::kSegmentFilter, filter.bytes());
  Bytes packed;
  SB_RETURN_IF_ERROR(PutCompressed(packed, EncodeLabels(order), kZstdLevel));
  PutFrame(frames, FrameKind::kSegmentLabels, packed);
  packed.clear();
  SB_RETURN_IF_ERROR(PutCompressed(packed, EncodeSeries(order), kZstdLevel));
  PutFrame(frames, FrameKind::kSegmentSeries, packed);
  return DoubledFile(kSegmentFormat, frames);
}

Bytes SegmentBuilder::EncodeLabels(const Symbols& order) const {
  std::vector<std::pair<std::string_view, size_t>> names;
  for (const Symbol symbol : order) {
    const std::string_view name = DecodeLabel(labels_[symbol]).name;
    if (names.empty() || names.back().first != name) names.emplace_back(name, 0);
    ++names.back().second;
  }

  Bytes out;
  PutVarint(out, names.size());
  for (auto next = order.begin(); const auto& [name, values] : names) {
    PutSized(out, AsBytes(name));
    PutVarint(out, values);
    for (size_t i = 0; i < values; ++i) PutSized(out, AsBytes(DecodeLabel(labels_[*next++]).value));
  }
  std::vector<uint32_t> uses(labels_.size());
  for (const Symbol symbol : symbols_) ++uses[symbol];
  for (const Symbol symbol : order) PutVarint(out, uses[symbol]);
  return out;
}

Bytes SegmentBuilder::EncodeSeries(const Symbols& order) const {
  absl::flat_hash_map<std::pair<int64_t, int64_t>, int64_t> numbers;
  Bytes spans;
  Bytes span_numbers;
  int64_t previous_first = 0;
  for (int64_t previous = 0; const AddedSeries& series : series_) {
    const auto [first, last] = series.span;
    const auto [entry, is_new] = numbers.try_emplace({first, last}, std::ssize(numbers));
    PutSignedVarint(span_numbers, entry->second - std::exchange(previous, entry->second));
    if (!is_new) continue;
    PutSignedVarint(spans, first - std::exchange(previous_first, first));
    PutSignedVarint(spans, last - first);
  }

  Bytes out;
  PutVarint(out, series_.size());
  PutVarint(out, numbers.size());
  for (SeriesId previous = 0; const AddedSeries& series : series_)
    PutVarint(out, series.id - std::exchange(previous, series.id));
  PutBytes(out, spans);
  PutBytes(out, span_numbers);

  Symbols ranks(order.size());
  for (Symbol rank = 0; rank < order.size(); ++rank) ranks[order[rank]] = rank;
  LabelSetWriter writer;
  Symbols ranked;
  std::array<uint8_t, LabelSetWriter::kMaxBytes> buffer;
  for (size_t next = 0; const AddedSeries& series : series_) {
    for (ranked.clear(); next < series.symbols_end; ++next) ranked.push_back(ranks[symbols_[next]]);
    out.insert(out.end(), buffer.data(), writer.Add(ranked, buffer.data()));
  }
  return out;
}

SegmentEntry SegmentBuilder::EntryOf(FileRef file) const {
  TimeRange units = kNoTimes;
  for (const AddedSeries& series : series_) units = Hull(units, series.span);
  const auto all_ones = static_cast<int64_t>(LowBits(kSegmentTimeShift));
  return {file,
          series_.size(),
          series_.front().id,
          series_.back().id,
          {units.first << kSegmentTimeShift, units.last << kSegmentTimeShift | all_ones}};
}

}  // namespace silverback::storage
