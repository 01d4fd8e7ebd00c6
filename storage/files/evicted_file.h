#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "silverback/storage/files/block_file.h"
#include "silverback/storage/io/file_system.h"

namespace silverback::storage {

// A block file that is read from disk. Only an index of about a 500th of its size stays in RAM.
// Every read verifies its checksums. Thread-safe.
class EvictedFile {
 public:
  // `path` must hold the bytes of `file`.
  static StatusOr<std::shared_ptr<const EvictedFile>> Open(const BlockFile& file, FileSystem& fs,
                                                           std::string path);

  // Visits the series' blocks that overlap `range`, oldest first, until `visit` returns false. A
  // block is valid only during its visit.
  Status ForEachBlockOf(SeriesId id, TimeRange range,
                        absl::FunctionRef<bool(const codecs::Block&)> visit) const;
  // Answers from the index alone, without reading the disk.
  bool MayHave(SeriesId id, TimeRange range) const {
    return !extents_.empty() && id >= extents_[0].first_id && id <= last_id_ &&
           range.Overlaps(layout_.span);
  }
  StatusOr<std::shared_ptr<const BlockFile>> Load() const;

  TimeRange span() const { return layout_.span; }
  const UsageByCodec& usage() const { return usage_; }
  size_t memory_bytes() const;
  // Whether a read has found damage in the file.
  bool is_damaged() const { return is_damaged_; }

 private:
  // Consecutive whole frames, which are read together.
  struct FrameRange {
    uint64_t offset;
    uint64_t size;
  };
  struct Extent {
    SeriesId first_id;
    int64_t first_block_end;
    FrameRange pages;
  };
  struct Columns {
    uint64_t first_number;
    FrameRange frames;
  };

  EvictedFile() = default;

  Status ReadFrames(FrameRange frames, Bytes& buffer,
                    absl::FunctionRef<StatusOr<bool>(ByteReader)> visit) const;
  StatusOr<codecs::Block> ReadColumn(uint64_t number, Bytes& buffer) const;
  Status MarkDamaged() const;

  std::string path_;
  std::unique_ptr<ReadableFile> reader_;
  FileFormat format_;
  uint64_t size_ = 0;
  BlockLayout layout_;
  UsageByCodec usage_;
  std::vector<Extent> extents_;
  std::vector<Columns> columns_;
  SeriesId last_id_ = 0;
  mutable std::atomic<bool> is_damaged_ = false;
};

}  // namespace silverback::storage
