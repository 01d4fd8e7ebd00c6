#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "silverback/codecs/block.h"

namespace silverback::storage {

inline bool AreSameTimes(const codecs::TimeColumn& a, const codecs::TimeColumn& b) {
  return a.span == b.span && a.count == b.count && a.codec == b.codec &&
         AsText(a.bytes) == AsText(b.bytes);
}

// Holds the decoded times of the last series that a cursor read. Series that were scraped together
// have the same encoded times, so the next series usually needs only a comparison for each block.
// A result is valid until the next call. Not thread-safe.
class TimesCache {
 public:
  // A streaming read caches only this many blocks, so its memory does not grow with the series.
  static constexpr size_t kMaxStreamingBlocks = 8;

  // Returns the times of the series' block number `index`. Requires index < kMaxStreamingBlocks,
  // and a column of 1 to kMaxBlockSamples samples.
  StatusOr<std::span<const int64_t>> Get(size_t index, const codecs::TimeColumn& column);

  // Makes the cache hold the times of a whole series in one array. `column_at(i)` gives the column
  // of each block, in order of time. The blocks must not overlap, and there must be at least one.
  template <typename ColumnAt>
  Status LoadSeries(size_t blocks, const ColumnAt& column_at, TimeRange range) {
    size_t cached = 0;
    for (size_t offset = 0; cached < blocks && cached < slots_.size(); ++cached) {
      const Slot& slot = slots_[cached];
      if (slot.times.begin != offset || !Holds(slot, column_at(cached))) break;
      offset += slot.count;
    }
    if (cached == blocks && blocks == series_blocks_ && range == series_range_) return OkStatus();
    columns_.clear();
    for (size_t i = 0; i < blocks; ++i) columns_.push_back(&column_at(i));
    return DecodeSeries(cached, range);
  }

  // These three describe the last LoadSeries: its times in the range, their positions among all the
  // times of its blocks, and a number that changes whenever those times may have.
  std::span<const int64_t> series_times() const {
    return std::span(times_).subspan(in_range_.begin, in_range_.end - in_range_.begin);
  }
  IndexRange in_range() const { return in_range_; }
  uint64_t version() const { return version_; }

 private:
  // A slot caches one block. It may be reused for any block that fits into its room.
  struct Slot {
    TimeRange span;
    uint32_t count = 0;  // 0 if the slot is empty.
    codecs::TimeCodecId codec{};
    size_t encoded_size = 0;
    IndexRange encoded;  // The slot's room in `encoded_`.
    IndexRange times;    // The slot's room in `times_`.
  };

  bool Holds(const Slot& slot, const codecs::TimeColumn& column) const {
    const ByteView bytes = ByteView(encoded_).subspan(slot.encoded.begin, slot.encoded_size);
    return AreSameTimes({slot.span, slot.count, slot.codec, bytes}, column);
  }
  std::span<int64_t> TimesOf(const Slot& slot, size_t count) {
    return std::span(times_).subspan(slot.times.begin, count);
  }
  // Records that the slot's room holds the times of `column`.
  void Assign(Slot& slot, const codecs::TimeColumn& column);
  // Lays out `columns_` end to end. The first `cached` of them are in place already.
  Status DecodeSeries(size_t cached, TimeRange range);

  std::vector<Slot> slots_;
  Bytes encoded_;
  std::vector<int64_t> times_;
  // The slots' rooms end here. The two arrays may be longer, as they never shrink.
  size_t encoded_end_ = 0;
  size_t times_end_ = 0;

  std::vector<const codecs::TimeColumn*> columns_;  // Valid only during LoadSeries.
  size_t series_blocks_ = 0;  // The blocks of the last LoadSeries, or 0 once a slot has changed.
  TimeRange series_range_;
  IndexRange in_range_;
  uint64_t version_ = 0;
};

}  // namespace silverback::storage
