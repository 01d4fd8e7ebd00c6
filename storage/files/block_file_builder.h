#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/codecs/block.h"
#include "silverback/storage/files/block_file.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

// Lays out a block file. Series that were scraped together have the same times, so a column of
// times that occurs twice is stored once.
class BlockFileBuilder {
 public:
  // Copies the block. Blocks must come in order of series and time, and not overlap in one series.
  void Add(SeriesId id, const codecs::Block& block);

  bool empty() const { return entries_.empty(); }

  // Requires a block.
  Bytes Finish(FileFormat format) const;
  // The same, ready to be read. Null if there is no block.
  StatusOr<std::shared_ptr<const BlockFile>> Build(FileFormat format) const;

 private:
  struct Slice {
    size_t offset;
    size_t size;
  };
  struct Times {
    codecs::TimeColumn column;  // Without its bytes.
    Slice bytes;
    size_t uses;
  };
  struct Entry {
    SeriesId id;
    size_t times;
    codecs::ValueCodecId codec;
    Slice values;
  };

  Slice Keep(ByteView bytes);
  ByteView View(Slice slice) const { return ByteView(arena_).subspan(slice.offset, slice.size); }
  size_t Intern(const codecs::TimeColumn& column);
  void PutTimes(Bytes& out, const Times& times, int64_t base, uint64_t unit) const;

  Bytes arena_;
  std::vector<Times> times_;
  absl::flat_hash_map<uint64_t, size_t> times_by_hash_;
  std::vector<Entry> entries_;
};

}  // namespace silverback::storage
