// A block file holds blocks of one shard, ordered by series and time. docs/formats.md gives the
// bytes.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstdint>
#include <memory>
#include <vector>

#include "silverback/codecs/block.h"
#include "silverback/storage/files/block_layout.h"
#include "silverback/storage/series/series_handle.h"
#include "silverback/storage/stats.h"

namespace silverback::storage {

// What a shard knows of a block file without reading it.
struct BlockSummary {
  SeriesId first_id = UINT64_MAX;
  SeriesId last_id = 0;
  UsageByCodec usage;
};

// A whole block file in RAM, served in place. Immutable, so readers share it without a lock.
class BlockFile {
 public:
  // Verifies every checksum and block header.
  static StatusOr<std::shared_ptr<const BlockFile>> Parse(Bytes bytes, FileFormat format);

  // Visits the series' blocks that overlap `range`, oldest first. They do not overlap each other,
  // and they borrow from this file.
  void ForEachBlockOf(SeriesId id, TimeRange range,
                      absl::FunctionRef<void(const codecs::Block&)> visit) const;
  void ForEachBlock(absl::FunctionRef<void(SeriesId, const codecs::Block&)> visit) const;

  // Reads an entry from just after its series id.
  codecs::Block ReadBlock(ByteReader& reader) const;

  ByteView bytes() const { return bytes_; }
  FileFormat format() const { return format_; }
  const BlockLayout& layout() const { return layout_; }
  TimeRange span() const { return layout_.span; }
  BlockSummary Summarize() const {
    return {groups_.empty() ? UINT64_MAX : groups_[0].first_id, last_id_, usage_};
  }
  const UsageByCodec& usage() const { return usage_; }
  size_t memory_bytes() const;

 private:
  // The in-memory index has one entry for each group of blocks, because most blocks are smaller
  // than an index entry.
  static constexpr size_t kBlocksPerGroup = 8;
  struct BlockGroup {
    SeriesId first_id;
    ByteView entries;
  };

  BlockFile(Bytes bytes, FileFormat format) : bytes_(std::move(bytes)), format_(format) {}

  Status ParseInfo(ByteView payload);
  Status ParseColumns(ByteView payload);
  Status ParsePage(ByteView payload, bool has_codecs);
  // Returns groups such that all before them start with a lower id, and all after them with a
  // higher.
  std::span<const BlockGroup> GroupsAround(SeriesId id) const;
  // Visits the blocks of the series from `first_id` to `last_id`, until `visit` returns false.
  template <typename Visit>
  void Walk(size_t first_group, SeriesId first_id, SeriesId last_id, const Visit& visit) const;

  Bytes bytes_;
  FileFormat format_;
  BlockLayout layout_;
  SeriesId last_id_ = 0;
  std::vector<codecs::Block> columns_;
  std::vector<BlockGroup> groups_;
  UsageByCodec usage_;
};

}  // namespace silverback::storage
