#pragma once

#include <cstdint>
#include <map>
#include <variant>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/codecs/histograms/rows.h"
#include "silverback/storage/memory/open_times.h"
#include "silverback/storage/memory/owned_block.h"
#include "silverback/storage/stats.h"

namespace silverback::storage {

// A block of histograms that is still growing: a Gorilla stream of times, and a stream of rows.
class OpenHistogramBlock {
 public:
  // Requires a time after the last, unless the block is empty.
  void Append(int64_t time, const HistogramView& histogram);

  uint32_t count() const { return times_.count(); }
  bool empty() const { return count() == 0; }
  bool IsFull() const { return count() >= kMaxSamples || rows_.IsFull(); }
  size_t heap_bytes() const { return times_.heap_bytes() + rows_.heap_bytes(); }
  void AddTo(StorageStats& stats) const;

  // These require a block that is not empty.
  TimeRange span() const { return {times_.first(), times_.last()}; }
  bool EndsWith(const HistogramView& histogram) const { return rows_.EndsWith(histogram); }
  OwnedBlock::Ptr Copy() const;

 private:
  // Rows are decoded from the first on, even by a query that needs only the last.
  static constexpr uint32_t kMaxSamples = 120;

  OpenTimes times_;
  codecs::HistogramRowEncoder rows_;
};

// Appends the samples to `blocks`, in as few blocks of rows as can hold them.
void EncodeAsRows(HistogramSpan samples, std::vector<OwnedBlock::Ptr>& blocks);

// Returns the histograms of a head's block in the codec of sealed blocks.
OwnedBlock::Ptr EncodeAsColumns(const OwnedBlock& owned);

// The open block and the late samples of a series while it gets histograms. The late samples win.
// All floats count as late, so a series that keeps changing its kind still fills long blocks.
// Not thread-safe.
class HistogramHead {
 public:
  HistogramHead(int64_t time, const HistogramView& first) { open_.Append(time, first); }

  // Both require that the head is not full. A histogram after the open block must also fit into it.
  void Add(int64_t time, const HistogramView& histogram);
  void Add(int64_t time, double value) { SetLate(time, value); }

  const OpenHistogramBlock& open() const { return open_; }
  bool has_late() const { return !late_.empty(); }
  bool IsFull() const { return late_.size() >= kMaxLateSamples; }
  TimeRange span() const;

  // Appends the blocks that overlap `range`. Where two hold the same time, the later one wins.
  void Snapshot(TimeRange range, std::vector<OwnedBlock::Ptr>& blocks) const;

  size_t memory_bytes() const;
  void AddTo(StorageStats& stats) const;

 private:
  // A histogram is kept as codecs::PutHistogram writes it.
  using LateValue = std::variant<double, Bytes>;

  static constexpr size_t kMaxLateSamples = 64;

  void SetLate(int64_t time, LateValue value);

  OpenHistogramBlock open_;
  std::map<int64_t, LateValue> late_;
  size_t late_bytes_ = 0;  // The size of the late samples' times and values.
};

}  // namespace silverback::storage
