#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "silverback/storage/memory/histogram_head.h"
#include "silverback/storage/memory/open_block.h"
#include "silverback/storage/stats.h"

namespace silverback::storage {

// The samples of one series that are not sealed yet, in three layers. Where two hold the same time,
// the later in this list wins:
//
//   closed blocks   immutable, in the order of closing, waiting to be sealed
//   the open block  where samples that arrive in order go
//   late samples    a small sorted buffer, none of it newer than the open block
//
// From a histogram on, a HistogramHead stands in for the last two, until it is closed.
// Not thread-safe.
class SeriesHead {
 public:
  // Returns whether the head may have had a sample at that time.
  bool Append(int64_t time, double value, OpenTimes::StreamCache& stream_cache) {
    // The block that appended this time first had the same times, and has passed every check.
    if (open_.TryAppendShared(time, value)) [[likely]] {
      return time <= newest_closed_;
    }
    return AppendSlow(time, value, stream_cache);
  }

  bool Append(int64_t time, const HistogramView& histogram);
  // Re-encodes the last closed block in the smaller column codec, if it holds enough histograms in
  // rows and the open block holds more than `delay`.
  void RecodeClosedHistograms(uint32_t delay);
  void Delete(TimeRange range);

  bool Overlaps(TimeRange range) const;

  // Appends the blocks that overlap `range`. Where two hold the same time, the later one wins.
  void Snapshot(TimeRange range, std::vector<OwnedBlock::Ptr>& blocks) const;

  // Leaves every sample in a closed block, or in the open one if that starts after `cutoff`.
  void CloseUpTo(int64_t cutoff);
  // Forgets the first `count` closed blocks, once they are sealed.
  void DropClosed(size_t count);
  // Adds a block that wins over the closed blocks so far, but not over the open one.
  void AddClosed(OwnedBlock::Ptr block);

  const OpenBlock& open() const { return open_; }
  std::span<const OwnedBlock::Ptr> closed() const;
  // Returns the open block of either kind, or null. Call CloseUpTo first, to leave no late sample.
  OwnedBlock::Ptr CopyOpen() const;
  bool empty() const { return open_.empty() && !has_histograms() && closed().empty(); }
  // No sample that the head ever had is newer than this, unless a deletion has taken it.
  int64_t newest() const {
    if (has_histograms()) return std::max(newest_closed_, overflow_->histograms->span().last);
    return std::max(newest_closed_, open_.empty() ? kMinTime : open_.last_time());
  }
  size_t histogram_memory() const {
    return has_histograms() ? overflow_->histograms->memory_bytes() : 0;
  }

  void AddTo(StorageStats& stats) const;

 private:
  // A sparse series goes on into the next window, as a block of a few samples is mostly header.
  static constexpr uint32_t kMinBlockSamples = 32;
  static constexpr size_t kMaxLateSamples = 64;

  // Most series have none of these, and pay only one pointer for them.
  struct Overflow {
    absl::InlinedVector<OwnedBlock::Ptr, 1> closed;
    std::unique_ptr<Samples> late;  // It is null if there are none.
    // While it is set, `open_` is empty and `late` is null.
    std::unique_ptr<HistogramHead> histograms;
  };

  // Whether a later sample may join an open block, which has `count` samples up to `last`.
  static bool Fits(int64_t time, int64_t last, uint32_t count) {
    return count < (WindowOf(time) == WindowOf(last) ? kFullBlockSamples : kMinBlockSamples);
  }
  bool has_histograms() const { return overflow_ && overflow_->histograms; }
  bool has_late() const { return overflow_ && overflow_->late; }
  Overflow& overflow();

  bool AppendSlow(int64_t time, double value, OpenTimes::StreamCache& stream_cache);
  void AppendLate(int64_t time, double value);
  void MergeLate();
  void CloseOpen();
  void CloseHistograms();
  void ReleaseEmptyOverflow();

  int64_t newest_closed_ = kMinTime;  // The newest time in any block that it ever closed.
  OpenBlock open_;
  std::unique_ptr<Overflow> overflow_;
};

}  // namespace silverback::storage
