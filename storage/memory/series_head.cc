#include "silverback/storage/memory/series_head.h"

#include <algorithm>

#include "silverback/codecs/histogram_block.h"

namespace silverback::storage {
namespace {

Samples Decode(const OwnedBlock& owned) {
  Samples samples;
  AbortIfDamaged(codecs::DecodeBlock(owned.block(), samples));
  return samples;
}

Samples Without(const OwnedBlock& owned, TimeRange range) {
  if (range.Covers(owned.block().times.span)) return {};
  Samples samples = Decode(owned);
  const auto [begin, end] = Locate(samples.times, range);
  samples.Erase(begin, end);
  return samples;
}

// Appends what is left of the block without `range`.
void AddRest(const OwnedBlock::Ptr& owned, TimeRange range, std::vector<OwnedBlock::Ptr>& blocks) {
  const codecs::Block& block = owned->block();
  if (range.Covers(block.times.span)) return;
  if (!range.Overlaps(block.times.span)) {
    blocks.push_back(owned);
  } else if (codecs::HoldsHistograms(block)) {
    HistogramSamples kept;
    if (range.first > block.times.span.first)
      AbortIfDamaged(codecs::DecodeHistogramBlock(block, {kMinTime, range.first - 1}, kept));
    if (range.last < block.times.span.last)
      AbortIfDamaged(codecs::DecodeHistogramBlock(block, {range.last + 1, kMaxTime}, kept));
    EncodeAsRows(kept.span(), blocks);
  } else {
    blocks.push_back(OpenBlock(Without(*owned, range).span()).Copy());
  }
}

OpenBlock Overlay(SampleSpan older, SampleSpan newer) {
  OpenBlock merged;
  size_t i = 0;
  for (size_t j = 0; j < newer.size(); ++j) {
    for (; i < older.size() && older.times[i] <= newer.times[j]; ++i) {
      if (older.times[i] < newer.times[j]) merged.Append(older.times[i], older.values[i]);
    }
    merged.Append(newer.times[j], newer.values[j]);
  }
  for (; i < older.size(); ++i) merged.Append(older.times[i], older.values[i]);
  return merged;
}

}  // namespace

bool SeriesHead::AppendSlow(int64_t time, double value, OpenTimes::StreamCache& stream_cache) {
  if (!open_.empty() && time <= open_.last_time()) {
    AppendLate(time, value);
    return true;
  }
  if (has_histograms()) [[unlikely]] {
    const bool may_overwrite = time <= newest();
    overflow_->histograms->Add(time, value);
    if (overflow_->histograms->IsFull()) CloseHistograms();
    return may_overwrite;
  }
  if (!open_.empty() && !Fits(time, open_.last_time(), open_.count())) CloseOpen();
  open_.Append(time, value, &stream_cache);
  return time <= newest_closed_;
}

bool SeriesHead::Append(int64_t time, const HistogramView& histogram) {
  const bool may_overwrite = time <= newest();
  if (has_histograms()) {
    HistogramHead& head = *overflow_->histograms;
    const OpenHistogramBlock& open = head.open();
    const int64_t last = open.span().last;
    if (time <= last || (!open.IsFull() && Fits(time, last, open.count()))) {
      head.Add(time, histogram);
      if (head.IsFull()) CloseHistograms();
      return may_overwrite;
    }
    CloseHistograms();
  }
  CloseOpen();
  overflow().histograms = std::make_unique<HistogramHead>(time, histogram);
  return may_overwrite;
}

void SeriesHead::RecodeClosedHistograms(uint32_t delay) {
  if (!has_histograms() || closed().empty() || overflow_->histograms->open().count() <= delay)
    return;
  OwnedBlock::Ptr& last = overflow_->closed.back();
  const codecs::Block& block = last->block();
  if (block.values.codec == codecs::kHistogramRowsCodec && block.times.count >= kMinBlockSamples)
    last = EncodeAsColumns(*last);
}

void SeriesHead::AppendLate(int64_t time, double value) {
  const bool retry = time == open_.last_time() && ToBits(value) == ToBits(open_.last_value());
  if (retry && !has_late()) return;

  if (!has_late()) overflow().late = std::make_unique<Samples>();
  Samples& late = *overflow_->late;
  const auto place = std::ranges::lower_bound(late.times, time);
  const auto value_place = late.values.begin() + (place - late.times.begin());
  if (place != late.times.end() && *place == time) {
    *value_place = value;
    return;
  }
  late.times.insert(place, time);
  late.values.insert(value_place, value);
  if (late.size() >= kMaxLateSamples) MergeLate();
}

void SeriesHead::MergeLate() {
  if (!has_late()) return;
  const Samples late = std::move(*std::exchange(overflow_->late, {}));
  const auto [begin, end] = Locate(late.times, open_.span());
  if (begin > 0) AddClosed(OpenBlock(late.span().Slice(0, begin)).Copy());
  if (begin < end) open_ = Overlay(Decode(*open_.Copy()).span(), late.span().Slice(begin, end));
  if (open_.count() >= kFullBlockSamples) AddClosed(std::exchange(open_, {}).Copy());
  ReleaseEmptyOverflow();
}

void SeriesHead::CloseOpen() {
  MergeLate();
  if (!open_.empty()) AddClosed(std::exchange(open_, {}).Copy());
}

void SeriesHead::CloseHistograms() {
  std::vector<OwnedBlock::Ptr> blocks;
  std::exchange(overflow_->histograms, {})->Snapshot({}, blocks);
  for (OwnedBlock::Ptr& block : blocks) AddClosed(std::move(block));
}

void SeriesHead::CloseUpTo(int64_t cutoff) {
  if (has_histograms()) {
    const HistogramHead& head = *overflow_->histograms;
    if (head.has_late() || head.span().first <= cutoff) CloseHistograms();
  }
  MergeLate();
  if (!open_.empty() && open_.span().first <= cutoff) CloseOpen();
}

OwnedBlock::Ptr SeriesHead::CopyOpen() const {
  if (has_histograms()) return overflow_->histograms->open().Copy();
  return open_.empty() ? nullptr : open_.Copy();
}

void SeriesHead::AddClosed(OwnedBlock::Ptr block) {
  newest_closed_ = std::max(newest_closed_, block->block().times.span.last);
  overflow().closed.push_back(std::move(block));
}

void SeriesHead::DropClosed(size_t count) {
  auto& closed = overflow().closed;
  closed.erase(closed.begin(), closed.begin() + static_cast<ptrdiff_t>(count));
  ReleaseEmptyOverflow();
}

void SeriesHead::Delete(TimeRange range) {
  MergeLate();
  if (!open_.empty() && range.Overlaps(open_.span())) {
    open_ = OpenBlock(Without(*open_.Copy(), range).span());
  }
  if (!overflow_) return;
  if (has_histograms() && range.Overlaps(overflow_->histograms->span())) CloseHistograms();
  std::vector<OwnedBlock::Ptr> kept;
  for (const OwnedBlock::Ptr& block : overflow_->closed) AddRest(block, range, kept);
  overflow_->closed.assign(kept.begin(), kept.end());
  ReleaseEmptyOverflow();
}

bool SeriesHead::Overlaps(TimeRange range) const {
  if (!open_.empty() && range.Overlaps(open_.span())) return true;
  if (has_late() && range.Overlaps({overflow_->late->times.front(), overflow_->late->times.back()}))
    return true;
  if (has_histograms() && range.Overlaps(overflow_->histograms->span())) return true;
  return std::ranges::any_of(closed(), [&](const OwnedBlock::Ptr& owned) {
    return range.Overlaps(owned->block().times.span);
  });
}

void SeriesHead::Snapshot(TimeRange range, std::vector<OwnedBlock::Ptr>& blocks) const {
  for (const OwnedBlock::Ptr& block : closed()) {
    if (range.Overlaps(block->block().times.span)) blocks.push_back(block);
  }
  if (!open_.empty() && range.Overlaps(open_.span())) blocks.push_back(open_.Copy());
  if (has_histograms()) overflow_->histograms->Snapshot(range, blocks);
  if (has_late()) {
    const auto [begin, end] = Locate(overflow_->late->times, range);
    if (begin < end) blocks.push_back(OpenBlock(overflow_->late->span().Slice(begin, end)).Copy());
  }
}

std::span<const OwnedBlock::Ptr> SeriesHead::closed() const {
  if (!overflow_) return {};
  return {overflow_->closed.data(), overflow_->closed.size()};
}

void SeriesHead::AddTo(StorageStats& stats) const {
  if (!open_.empty())
    stats.by_codec[open_.value_codec()].Add({1, open_.count(), open_.value_bytes()});
  stats.open_samples += open_.count();
  stats.sample_bytes += open_.size_bytes();
  stats.open_memory += open_.heap_bytes();
  if (!overflow_) return;

  if (has_histograms()) overflow_->histograms->AddTo(stats);
  const size_t late_bytes = has_late() ? overflow_->late->size() * sizeof(Sample) : 0;
  stats.open_samples += late_bytes / sizeof(Sample);
  stats.sample_bytes += late_bytes;
  stats.open_memory += sizeof(Overflow) + late_bytes;
  for (const OwnedBlock::Ptr& owned : overflow_->closed) {
    const codecs::Block& block = owned->block();
    stats.by_codec[block.values.codec].Add(UsageOf(block));
    stats.open_samples += block.times.count;
    stats.sample_bytes += owned->size_bytes();
    stats.open_memory += (sizeof(OwnedBlock) + owned->size_bytes()) / owned.use_count();
  }
}

SeriesHead::Overflow& SeriesHead::overflow() {
  if (!overflow_) overflow_ = std::make_unique<Overflow>();
  return *overflow_;
}

void SeriesHead::ReleaseEmptyOverflow() {
  if (overflow_->closed.empty() && !overflow_->late && !overflow_->histograms) overflow_.reset();
}

}  // namespace silverback::storage
