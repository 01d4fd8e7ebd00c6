#pragma once

#include <memory>

#include "silverback/codecs/codec_choice.h"
#include "silverback/storage/files/block_file_builder.h"
#include "silverback/storage/series_cursor.h"

namespace silverback::storage {

// Turns snapshots into one new block file: it cuts each series into blocks and encodes them with
// the chosen codec. Sealing and merging both do this.
class BlockSealer {
 public:
  explicit BlockSealer(codecs::CodecChoice codec) : codec_(std::move(codec)) {}

  // Series must come in order of id.
  Status Add(SeriesSnapshot snapshot);

  // Null if there was no sample.
  StatusOr<std::shared_ptr<const BlockFile>> Finish() const;

 private:
  struct EncodedTimes {
    std::vector<int64_t> times;
    codecs::TimeCodecId codec{};
    Bytes bytes;
  };

  void AddBlock(SeriesId id, SampleSpan samples);

  codecs::CodecChoice codec_;
  absl::flat_hash_map<uint64_t, EncodedTimes> recent_times_;  // By their hash.
  BlockFileBuilder builder_;
  SeriesCursor cursor_;
  Samples uncut_;
  Bytes encoded_;
};

}  // namespace silverback::storage
