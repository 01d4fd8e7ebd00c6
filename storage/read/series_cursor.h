// Queries, merges and sealing all decode the raw samples of a series through a cursor.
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
  std::vector<OwnedBlock::Ptr> head;  // These override sealed blocks, and later ones earlier.
  // Both are null for a series that retention has not touched. `rollups` owns the state.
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

  // Returns the next samples, valid until the next call. There are none at the end.
  StatusOr<SampleSpan> Next();

  template <typename Visit>
  Status ForEach(const Visit& visit) {
    while (true) {
      SB_ASSIGN_OR_RETURN(const SampleSpan samples, Next());
      if (samples.empty()) return OkStatus();
      visit(samples);
    }
  }

  // Returns the stored block that holds exactly the next samples, or null. SkipBlock passes over
  // it.
  const codecs::Block* PeekWholeBlock() const;
  void SkipBlock() { ++next_source_; }

  // Returns the next samples as a block, valid until the next call, and nothing at the end. It is
  // the stored block if that needs no change, and otherwise a newly encoded one.
  StatusOr<std::optional<codecs::Block>> NextBlock();

  // Returns an upper bound on the number of samples that the last Seek chose.
  size_t MaxSamples() const;
  size_t block_count() const { return sources_.size(); }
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
    uint32_t rank;  // Where two sources have the same time, the higher rank wins.
    // If set, the block has no bytes yet. They are read from this file when it is decoded.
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
  // Returns whether the next source can be read without merging it with another.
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
  Status status_;  // Holds any error that Seek met while reading evicted files.
  std::vector<OwnedBlock::Ptr> copies_;
  size_t copied_bytes_ = 0;
  std::vector<Source> sources_;  // Sorted by their first times.
  size_t next_source_ = 0;
  std::vector<RankedSample> pending_;  // A later source may still overwrite these samples.
  TimesCache times_cache_;
  std::vector<double> all_values_;  // The buffer of ReadAll, which never shrinks.
  Samples decoded_;
  SampleSpan unencoded_;  // What NextBlock has yet to return of `decoded_`.
  Bytes encoded_;
};

}  // namespace silverback::storage
