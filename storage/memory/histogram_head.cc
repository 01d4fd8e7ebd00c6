#include "silverback/storage/memory/histogram_head.h"

#include <utility>

#include "silverback/codecs/histogram_block.h"
#include "silverback/storage/memory/open_block.h"
#include "silverback/storage/series/time_span.h"

namespace silverback::storage {

void OpenHistogramBlock::Append(int64_t time, const HistogramView& histogram) {
  empty() ? times_.Start(time, nullptr) : times_.Append(time);
  rows_.Append(histogram);
}

void OpenHistogramBlock::AddTo(StorageStats& stats) const {
  stats.by_codec[codecs::kHistogramRowsCodec].Add({1, count(), rows_.bytes().size()});
  stats.open_samples += count();
  stats.sample_bytes += times_.size_bytes() + rows_.bytes().size();
}

OwnedBlock::Ptr OpenHistogramBlock::Copy() const {
  const codecs::Block block{{span(), count(), codecs::TimeCodecId::kGorilla, {}},
                            {codecs::kHistogramRowsCodec, rows_.bytes()}};
  return std::make_shared<OwnedBlock>(block, times_.CopyBytes());
}

void EncodeAsRows(HistogramSpan samples, std::vector<OwnedBlock::Ptr>& blocks) {
  for (size_t i = 0; i < samples.size();) {
    OpenHistogramBlock block;
    for (; i < samples.size() && !block.IsFull(); ++i) block.Append(samples.times[i], samples[i]);
    blocks.push_back(block.Copy());
  }
}

OwnedBlock::Ptr EncodeAsColumns(const OwnedBlock& owned) {
  HistogramSamples samples;
  AbortIfDamaged(codecs::DecodeHistogramBlock(owned.block(), {}, samples));
  Bytes buffer;
  return OwnedBlock::CopyOf(codecs::EncodeHistogramBlock(samples.span(), buffer));
}

void HistogramHead::Add(int64_t time, const HistogramView& histogram) {
  const int64_t last = open_.span().last;
  if (time >= last && !late_.contains(time)) {
    if (time > last) return open_.Append(time, histogram);
    if (open_.EndsWith(histogram)) return;
  }
  Bytes bytes;
  codecs::PutHistogram(histogram, bytes);
  bytes.shrink_to_fit();
  SetLate(time, std::move(bytes));
}

void HistogramHead::SetLate(int64_t time, LateValue value) {
  const auto size_of = [](const LateValue& late) {
    const Bytes* const bytes = std::get_if<Bytes>(&late);
    return sizeof(int64_t) + (bytes != nullptr ? bytes->size() : sizeof(double));
  };
  const auto [entry, is_new] = late_.try_emplace(time);
  if (!is_new) late_bytes_ -= size_of(entry->second);
  late_bytes_ += size_of(value);
  entry->second = std::move(value);
}

TimeRange HistogramHead::span() const {
  if (late_.empty()) return open_.span();
  return Hull(open_.span(), {late_.begin()->first, late_.rbegin()->first});
}

void HistogramHead::Snapshot(TimeRange range, std::vector<OwnedBlock::Ptr>& blocks) const {
  if (range.Overlaps(open_.span())) blocks.push_back(open_.Copy());
  OpenBlock floats;
  HistogramSamples histograms;
  for (const auto& [time, value] : late_) {
    if (!range.Contains(time)) continue;
    if (const Bytes* const bytes = std::get_if<Bytes>(&value)) {
      ByteReader reader(*bytes);
      AbortIfDamaged(codecs::ReadHistogram(reader, histograms.values));
      histograms.times.push_back(time);
    } else {
      floats.Append(time, std::get<double>(value));
    }
  }
  if (!floats.empty()) blocks.push_back(floats.Copy());
  EncodeAsRows(histograms.span(), blocks);
}

size_t HistogramHead::memory_bytes() const {
  constexpr size_t kNodeBytes = 80;
  return sizeof *this + open_.heap_bytes() + late_.size() * kNodeBytes + late_bytes_;
}

void HistogramHead::AddTo(StorageStats& stats) const {
  open_.AddTo(stats);
  stats.open_samples += late_.size();
  stats.sample_bytes += late_bytes_;
  stats.open_memory += memory_bytes();
}

}  // namespace silverback::storage
