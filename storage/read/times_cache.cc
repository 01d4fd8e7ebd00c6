#include "silverback/storage/read/times_cache.h"

#include <algorithm>

namespace silverback::storage {
namespace {

// Moves `room` to the `end` of `array` if it cannot hold `size` elements. A room that moves at
// least doubles, so the space that it leaves behind is always less than its own.
template <typename Array>
void EnsureRoom(size_t size, IndexRange& room, Array& array, size_t& end) {
  const size_t capacity = room.end - room.begin;
  if (size <= capacity) return;
  room = {end, end + std::max(size, 2 * capacity)};
  end = room.end;
  if (array.size() < end) array.resize(end);
}

}  // namespace

StatusOr<std::span<const int64_t>> TimesCache::Get(size_t index, const codecs::TimeColumn& column) {
  if (slots_.size() < kMaxStreamingBlocks) slots_.resize(kMaxStreamingBlocks);
  Slot& slot = slots_[index];
  if (!Holds(slot, column)) {
    series_blocks_ = 0;
    slot.count = 0;
    EnsureRoom(column.count, slot.times, times_, times_end_);
    EnsureRoom(column.bytes.size(), slot.encoded, encoded_, encoded_end_);
    SB_RETURN_IF_ERROR(codecs::DecodeTimes(column, TimesOf(slot, column.count)));
    Assign(slot, column);
  }
  return std::span<const int64_t>(TimesOf(slot, column.count));
}

Status TimesCache::DecodeSeries(size_t cached, TimeRange range) {
  series_blocks_ = 0;
  slots_.clear();
  slots_.reserve(columns_.size());
  times_end_ = encoded_end_ = 0;
  for (const codecs::TimeColumn* column : columns_) {
    Slot& slot = slots_.emplace_back();
    slot.times = {times_end_, times_end_ + column->count};
    slot.encoded = {encoded_end_, encoded_end_ + column->bytes.size()};
    times_end_ = slot.times.end;
    encoded_end_ = slot.encoded.end;
  }
  if (times_.size() < times_end_) times_.resize(times_end_);
  if (encoded_.size() < encoded_end_) encoded_.resize(encoded_end_);
  for (size_t i = 0; i < slots_.size(); ++i) {
    const codecs::TimeColumn& column = *columns_[i];
    if (i >= cached)
      SB_RETURN_IF_ERROR(codecs::DecodeTimes(column, TimesOf(slots_[i], column.count)));
    Assign(slots_[i], column);
  }
  series_blocks_ = slots_.size();
  series_range_ = range;
  in_range_ = Locate(std::span(times_).first(times_end_), range);
  ++version_;
  return OkStatus();
}

void TimesCache::Assign(Slot& slot, const codecs::TimeColumn& column) {
  slot.span = column.span;
  slot.count = column.count;
  slot.codec = column.codec;
  slot.encoded_size = column.bytes.size();
  std::ranges::copy(column.bytes, encoded_.data() + slot.encoded.begin);
}

}  // namespace silverback::storage
