#pragma once

#include <memory>

#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/files/block_file_builder.h"
#include "silverback/storage/policy.h"
#include "silverback/storage/read/series_cursor.h"

namespace silverback::storage {

struct SealRule {
  // Which blocks are copied as they are, whatever their codec. A series' only block has nothing to
  // be joined with.
  enum Copies : uint8_t { kNoBlocks, kOnlyBlocks, kLongOrOnlyBlocks };

  const codecs::CodecChoice& codec;
  TimeRange kept = {};
  // If set, the samples in `lossy_times`, which must be exact so far, go through its codec.
  const LossyPolicy* lossy = nullptr;
  TimeRange lossy_times = {};
  Copies copies = kNoBlocks;
};

// Whether the block's codec is a LossyCodec. A block of an exact codec may also hold values that a
// lossy one has changed.
bool IsLossy(const codecs::Block& block);

// Turns snapshots into one new block file: it cuts each series into blocks and encodes them.
// Sealing, merging and expiry all use it.
//
// The bytes of a lossy block are passed on whole wherever they can be, even past the end of their
// retention, as its values would take far more in an exact codec.
class BlockSealer {
 public:
  // Series must come in order of id.
  Status Add(SeriesSnapshot snapshot, const SealRule& rule);

  // Returns null if there was no sample.
  StatusOr<std::shared_ptr<const BlockFile>> Finish() const {
    return builder_.Build(kBlockFileFormat);
  }

 private:
  struct EncodedTimes {
    std::vector<int64_t> times;
    codecs::TimeCodecId codec{};
    Bytes bytes;
  };

  // Returns true if it has dealt with the block without decoding its values.
  StatusOr<bool> TakeWhole(const codecs::Block& block, const SealRule& rule);
  // Encodes `pending_` as blocks. Unless `all` is set, it leaves a tail that more samples could
  // join.
  Status EncodeBlocks(const SealRule& rule, bool all);
  // It does the same for `pending_histograms_`.
  void EncodeHistograms(bool all);
  // Adds all that is pending to the file.
  Status Flush(const SealRule& rule);
  Status AddExact(SampleSpan samples, const SealRule& rule);
  Status AddWithinBound(SampleSpan samples, const SealRule& rule);
  void AddLossy(std::span<const int64_t> times, codecs::ValueColumn values);
  void FlushLossy();
  void AddBlock(std::span<const int64_t> times, codecs::ValueColumn values);

  absl::flat_hash_map<uint64_t, EncodedTimes> recent_times_;  // The key is the times' hash.
  BlockFileBuilder builder_;
  SeriesCursor cursor_;
  SeriesId id_ = 0;
  // At most one kind of sample is pending, as the blocks of a series must not overlap.
  Samples pending_;
  HistogramSamples pending_histograms_;
  Bytes encoded_;
  // Lossy blocks that are being joined. They come before `pending_`.
  std::vector<int64_t> lossy_times_;
  codecs::ValueCodecId lossy_codec_{};
  Bytes lossy_bytes_;
};

}  // namespace silverback::storage
