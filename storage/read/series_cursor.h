// Queries, merges and sealing all decode the raw samples of a series through a cursor.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "silverback/base/histogram.h"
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

  // Whether any block that the last Seek chose holds histograms.
  bool has_histograms() const { return has_histograms_; }

  // Returns the next floats, valid until the next call. There are none at the end. It passes over
  // histograms, and the floats that they overwrote.
  StatusOr<SampleSpan> Next();

  template <typename Visit>
  Status ForEach(const Visit& visit) {
    while (true) {
      SB_ASSIGN_OR_RETURN(const SampleSpan samples, Next());
      if (samples.empty()) return OkStatus();
      visit(samples);
    }
  }

  // Like Next, but it returns histograms too. Each result has samples of only one kind.
  StatusOr<MixedSpan> NextMixed();
  template <typename Visit>
  Status ForEachMixed(const Visit& visit) {
    while (true) {
      SB_ASSIGN_OR_RETURN(const MixedSpan samples, NextMixed());
      if (samples.empty()) return OkStatus();
      visit(samples);
    }
  }
  // Appends what NextMixed would return, mostly without a copy. Returns false at the end.
  StatusOr<bool> AppendNext(Samples& floats, HistogramSamples& histograms);

  // Returns the stored block of either kind that holds exactly the next samples, or null. SkipBlock
  // passes over it.
  const codecs::Block* PeekWholeBlock() const;
  void SkipBlock() { ++next_source_; }

  // Returns the next floats as a block, valid until the next call, and nothing at the end. It is
  // the stored block if that needs no change, and otherwise a newly encoded one.
  StatusOr<std::optional<codecs::Block>> NextBlock();

  // Returns an upper bound on the number of samples that the last Seek chose.
  size_t MaxSamples() const;
  size_t block_count() const { return sources_.size(); }
  // Returns whether the blocks hold floats, are all in memory, do not overlap and have no
  // deletions.
  // Only then can ReadAll be used in place of Next.
  bool CanReadAll() const;
  // Returns all the samples of a cursor that has not been read, valid until the next call. It skips
  // decoding the times that the last series had too, and values that lie on a line.
  StatusOr<SeriesView> ReadAll();

  // These two count both kinds of sample, use up the cursor, and decode as little as they can. Last
  // returns one sample or none, valid until the next call.
  StatusOr<bool> HasSamples();
  StatusOr<MixedSpan> Last();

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
    uint32_t origin;  // It is kFloat, or the position in `sources_` of a histogram's block.
  };
  static constexpr uint32_t kFloat = UINT32_MAX;

  void Clear();
  void AddSource(const codecs::Block& block, std::span<const TimeRange> deleted,
                 const EvictedFile* from);
  // Returns whether the next source can be read without merging it with another.
  bool NextStandsAlone() const;
  bool IsWhollyVisible(const Source& source) const;
  uint32_t OriginOf(const Source& source) const;
  // Calls `decode` with the source's block, whose bytes it reads if it must.
  Status WithBytes(const Source& source,
                   absl::FunctionRef<Status(const codecs::Block&)> decode) const;
  // Like Next, but it gives the times of histograms too, with values that mean nothing. So do
  // Decode and MergeOverlapping.
  StatusOr<SampleSpan> NextTimes();
  // Returns the source's samples that are in range and not deleted, valid until the next call.
  StatusOr<SampleSpan> Decode(const Source& source);
  StatusOr<SampleSpan> DecodeBlock(const Source& source);
  // Returns the line on which the values of all the blocks lie, if there is one.
  std::optional<codecs::Line> CommonLine() const;
  StatusOr<SampleSpan> MergeOverlapping();

  // Whether the next source holds histograms, and needs neither merging nor deletions.
  bool NextIsPlainHistograms() const;
  // These return the next samples that are of one kind, and pass over histograms unless they are
  // wanted. The second takes them from what MergeOverlapping has settled, and may return none.
  StatusOr<MixedSpan> NextStretch(bool wants_histograms);
  StatusOr<MixedSpan> NextSettled(bool wants_histograms);
  // Fills `histograms_` with the next of the settled histograms.
  Status GatherHistograms();
  Status DecodeHistograms(const Source& source, TimeRange range, HistogramSamples& out) const;
  StatusOr<SampleSpan> DecodeOnlyTimes(const Source& source);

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

  bool has_histograms_ = false;
  // If there are histograms, a merge leaves here the origin of each sample in `decoded_`.
  std::vector<uint32_t> origins_;
  size_t next_settled_ = 0;   // The first of those samples that has not been returned.
  size_t gathered_end_ = 0;   // The histograms from there up to this one are in `histograms_`,
  size_t next_gathered_ = 0;  // from this position on.
  HistogramSamples histograms_;
};

}  // namespace silverback::storage
