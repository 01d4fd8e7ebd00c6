#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "silverback/base/mutex.h"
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

  // This form reads only the header, and returns DataLoss if that is damaged or the file is short.
  // The first read of a block then reads the whole file, to verify and index it.
  static StatusOr<std::shared_ptr<const EvictedFile>> OpenUnread(FileSystem& fs, std::string path,
                                                                 FileFormat format, uint64_t size);

  // Visits the series' blocks that overlap `range`, oldest first, until `visit` returns false. A
  // block is valid only during its visit.
  Status ForEachBlockOf(SeriesId id, TimeRange range,
                        absl::FunctionRef<bool(const codecs::Block&)> visit) const;
  StatusOr<std::shared_ptr<const BlockFile>> Load() const;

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

  struct Index {
    BlockLayout layout;
    std::vector<Extent> extents;
    std::vector<Columns> columns;
  };

  EvictedFile(std::string path, FileFormat format, uint64_t size)
      : path_(std::move(path)), format_(format), size_(size) {}
  static StatusOr<Index> IndexOf(const BlockFile& file);
  StatusOr<const Index*> LoadIndex() const;
  Status ReadFrames(FrameRange frames, Bytes& buffer,
                    absl::FunctionRef<StatusOr<bool>(ByteReader)> visit) const;
  StatusOr<codecs::Block> ReadColumn(const Index& index, uint64_t number, Bytes& buffer) const;
  Status MarkDamaged() const;

  const std::string path_;
  const FileFormat format_;
  const uint64_t size_;
  std::unique_ptr<ReadableFile> reader_;
  // The mutex is held while the index is built. The index never changes once it is published.
  mutable Mutex index_mutex_;
  mutable Index index_;
  mutable std::atomic<bool> has_index_ = false;
  mutable std::atomic<bool> is_damaged_ = false;
};

}  // namespace silverback::storage
