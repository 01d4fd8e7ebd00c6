// The one scan path: queries, merges and sealing all read a series through a cursor.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "silverback/codecs/block.h"
#include "silverback/storage/files/sealed_file.h"
#include "silverback/storage/memory/owned_block.h"
#include "silverback/storage/read/series_view.h"
#include "silverback/storage/read/times_cache.h"
#include "silverback/storage/rollup/rollups.h"

namespace silverback::storage {

// The blocks of one series at one moment. It keeps them alive, whatever happens to the series.
struct SeriesSnapshot {
  SeriesId id = 0;
  std::shared_ptr<const SealedFiles> sealed;  // May be null.
  std::vector<OwnedBlock::Ptr> head;          // These win over sealed blocks, the last one most.
  // Both are null for a series that no policy has left its mark on. The rollups own the state.
  std::shared_ptr<const Rollups> rollups = nullptr;
  const RetentionState* retention_state = nullptr;
};

// Reads a snapshot in time order, a block or so at a time, with overwritten and deleted samples
// left out. It holds no lock. Reuse one for many series: it keeps its buffers.
class SeriesCursor {
 public:
  // Takes over a snapshot. The cursor has no samples until Seek.
  void Open(SeriesSnapshot snapshot);
  // Starts a read of the snapshot's samples in `range`. It may be called again for another range.
  void Seek(TimeRange range);
  // Does both.
  void Reset(SeriesSnapshot snapshot, TimeRange range) {
    snapshot_ = std::move(snapshot);
    Seek(range);
  }
  const SeriesSnapshot& snapshot() const { return snapshot_; }

  // The next samples, valid until the next call. Empty at the end.
  StatusOr<SampleSpan> Next();

  template <typename Visit>
  Status ForEach(const Visit& visit) {
    while (true) {
      SB_ASSIGN_OR_RETURN(const SampleSpan samples, Next());
      if (samples.empty()) return OkStatus();
      visit(samples);
    }
  }

  // The stored block that is exactly the next samples, if there is one. SkipBlock passes over it.
  const codecs::Block* PeekWholeBlock() const;
  void SkipBlock() { ++next_source_; }

  // The next samples, compressed: a stored block as it is where that is exact, and otherwise a new
  // one. Valid until the next call. Nothing at the end.
  StatusOr<std::optional<codecs::Block>> NextBlock();

  // An upper bound on the samples of a cursor that has not been read.
  size_t MaxSamples() const;
  // Returns whether the blocks are all in memory, do not overlap and have no deletions. Only then
  // can ReadAll be used in place of Next.
  bool CanReadAll() const;
  // Returns all the samples of a cursor that has not been read, valid until the next call. It skips
  // decoding the times that the last series had too, and values that lie on a line.
  StatusOr<SeriesView> ReadAll();

  // These two use up the cursor, and decode as little as they can.
  StatusOr<bool> HasSamples();
  StatusOr<std::optional<Sample>> Last();

 private:
  struct Source {
    codecs::Block block;
    std::span<const TimeRange> deleted;
    uint32_t rank;  // The higher wins.
    // If set, the block lacks its bytes, which are read from there when their turn comes.
    const EvictedFile* unread = nullptr;
  };
  struct RankedSample {
    int64_t time;
    double value;
    uint32_t rank;
  };

  void Clear();
  void AddSource(const codecs::Block& block, std::span<const TimeRange> deleted,
                 const EvictedFile* from);
  // True if the next source shares no time with another.
  bool NextStandsAlone() const;
  bool IsWhollyVisible(const Source& source) const;
  // Returns the source's samples that are in range and not deleted, valid until the next call.
  StatusOr<SampleSpan> Decode(const Source& source);
  StatusOr<SampleSpan> DecodeBlock(const Source& source);
  // Returns the line on which the values of all the blocks lie, if there is one.
  std::optional<codecs::Line> CommonLine() const;
  StatusOr<SampleSpan> MergeOverlapping();

  SeriesSnapshot snapshot_;
  TimeRange range_;
  Status status_;  // Of reading evicted files.
  std::vector<OwnedBlock::Ptr> copies_;
  size_t copied_bytes_ = 0;
  std::vector<Source> sources_;  // By first time.
  size_t next_source_ = 0;
  std::vector<RankedSample> pending_;  // Decoded, but a source still to come may overwrite them.
  TimesCache times_cache_;
  std::vector<double> all_values_;  // The buffer of ReadAll, which never shrinks.
  Samples decoded_;
  SampleSpan unencoded_;  // What NextBlock has yet to return of `decoded_`.
  Bytes encoded_;
};

}  // namespace silverback::storage
