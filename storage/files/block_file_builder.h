#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstdint>
#include <string>
#include <vector>

#include "silverback/codecs/block.h"
#include "silverback/storage/files/block_file.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

// Lays out a block file. A column that occurs twice is stored once: series that were scraped
// together have the same times, and the upper buckets of a histogram often have the same values.
class BlockFileBuilder {
 public:
  // Copies the block. Blocks must come in order of series and time, and not overlap in one series.
  void Add(SeriesId id, const codecs::Block& block);

  bool empty() const { return entries_.empty(); }
  size_t memory_bytes() const {
    return arena_.size() + columns_.size() * sizeof(Column) + entries_.size() * sizeof(Entry);
  }

  // Returns the file's bytes. Requires at least one block.
  Bytes Finish(FileFormat format) const;
  // Returns the file ready to be read, or null if there is no block.
  StatusOr<std::shared_ptr<const BlockFile>> Build(FileFormat format) const;

 private:
  // A column of times or of values.
  struct Column {
    TimeRange span;
    uint32_t count;  // It is 0 for a column of values.
    uint8_t codec;
    size_t offset = 0;
    size_t size = 0;
    uint32_t uses = 1;
  };
  struct Entry {
    SeriesId id;
    uint32_t times;
    uint32_t values;
  };

  ByteView BytesOf(const Column& column) const {
    return ByteView(arena_).subspan(column.offset, column.size);
  }
  uint32_t Intern(Column column, ByteView bytes, bool may_share);
  // The column's times are written relative to `layout`.
  void PutColumn(Bytes& out, const Column& column, const BlockLayout& layout) const;
  BlockLayout Layout() const;
  // Returns the positions of the columns that several blocks use. The most used come first, so that
  // they get the shortest numbers.
  std::vector<uint32_t> SharedPositions() const;

  Bytes arena_;
  std::vector<Column> columns_;
  absl::flat_hash_map<uint64_t, uint32_t> columns_by_hash_;
  std::vector<Entry> entries_;
};

}  // namespace silverback::storage
