#include "silverback/storage/memory/series_head.h"

#include <algorithm>
#include <cstdlib>

#include "silverback/base/logging.h"

namespace silverback::storage {
namespace {

// These blocks were encoded by this process or passed their checksum, so failure means that memory
// is damaged. The log has the truth, and a restart will read it.
Samples Decode(const OwnedBlock& owned) {
  Samples samples;
  if (const Status status = codecs::DecodeBlock(owned.block(), samples); !status.ok()) {
    Log(Severity::kCritical, "an open block is damaged in memory: {}", MessageOf(status));
    std::abort();
  }
  return samples;
}

Samples Without(const OwnedBlock& owned, TimeRange range) {
  if (range.Covers(owned.block().times.span)) return {};
  Samples samples = Decode(owned);
  const auto [begin, end] = Locate(samples.times, range);
  samples.Erase(begin, end);
  return samples;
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
  if (!open_.empty() && !Fits(time)) CloseOpen();
  open_.Append(time, value, &stream_cache);
  return time <= newest_closed_;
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

void SeriesHead::CloseUpTo(int64_t cutoff) {
  MergeLate();
  if (!open_.empty() && open_.span().first <= cutoff) CloseOpen();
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
  for (OwnedBlock::Ptr& block : overflow_->closed) {
    if (!range.Overlaps(block->block().times.span)) continue;
    const Samples kept = Without(*block, range);
    block = kept.empty() ? nullptr : OpenBlock(kept.span()).Copy();
  }
  auto& closed = overflow_->closed;
  closed.erase(std::remove(closed.begin(), closed.end(), nullptr), closed.end());
  ReleaseEmptyOverflow();
}

bool SeriesHead::Overlaps(TimeRange range) const {
  if (!open_.empty() && range.Overlaps(open_.span())) return true;
  if (has_late() && range.Overlaps({overflow_->late->times.front(), overflow_->late->times.back()}))
    return true;
  return std::ranges::any_of(closed(), [&](const OwnedBlock::Ptr& owned) {
    return range.Overlaps(owned->block().times.span);
  });
}

void SeriesHead::Snapshot(TimeRange range, std::vector<OwnedBlock::Ptr>& blocks) const {
  for (const OwnedBlock::Ptr& block : closed()) {
    if (range.Overlaps(block->block().times.span)) blocks.push_back(block);
  }
  if (!open_.empty() && range.Overlaps(open_.span())) blocks.push_back(open_.Copy());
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
  if (overflow_->closed.empty() && !overflow_->late) overflow_.reset();
}

}  // namespace silverback::storage
