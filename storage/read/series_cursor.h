// The one scan path: queries, merges and sealing all read a series through a cursor.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "silverback/codecs/block.h"
#include "silverback/storage/files/sealed_file.h"
#include "silverback/storage/memory/owned_block.h"
#include "silverback/storage/rollup/rollups.h"

namespace silverback::storage {

inline bool AreSameTimes(const codecs::TimeColumn& a, const codecs::TimeColumn& b) {
  return a.span == b.span && a.count == b.count && a.codec == b.codec &&
         AsText(a.bytes) == AsText(b.bytes);
}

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
  void Reset(SeriesSnapshot snapshot, TimeRange range);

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
  // For a reader that decodes by itself: replaces `blocks` with those that reach into the range, in
  // order. False if some overlap or have deletions, so that only Next gives the right samples.
  bool GetSeparateBlocks(std::vector<codecs::Block>& blocks) const;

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
  struct DecodedTimes {
    codecs::TimeColumn column;  // Its bytes are `encoded`.
    Bytes encoded;
    std::vector<int64_t> times;
  };
  struct RankedSample {
    int64_t time;
    double value;
    uint32_t rank;
  };

  void AddSource(const codecs::Block& block, std::span<const TimeRange> deleted,
                 const EvictedFile* from);
  // True if the next source shares no time with another.
  bool NextStandsAlone() const;
  bool IsWhollyVisible(const Source& source) const;
  // Decodes into `decoded_`, and gives the part that is in range and not deleted.
  StatusOr<SampleSpan> Decode(const Source& source);
  Status DecodeBlock(const codecs::Block& block, DecodedTimes& known);
  StatusOr<SampleSpan> MergeOverlapping();

  SeriesSnapshot snapshot_;
  TimeRange range_;
  Status status_;  // Of reading evicted files.
  std::vector<OwnedBlock::Ptr> copies_;
  size_t copied_bytes_ = 0;
  std::vector<Source> sources_;  // By first time.
  size_t next_source_ = 0;
  std::vector<RankedSample> pending_;  // Decoded, but a source still to come may overwrite them.
  // By rank. The next series is likely to have the same.
  std::array<DecodedTimes, 8> known_times_;
  Samples decoded_;
  SampleSpan unencoded_;  // What NextBlock has yet to return of `decoded_`.
  Bytes encoded_;
};

}  // namespace silverback::storage
