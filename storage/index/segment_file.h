#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/storage/files/manifest.h"
#include "silverback/storage/index/segment.h"
#include "silverback/storage/io/file_system.h"
#include "silverback/storage/recovery/damage.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::storage {

// An index segment on disk. Each part is read and verified when it is needed. One that is needed a
// second time stays in RAM until it is evicted, so a single pass over the past leaves nothing
// behind. Thread-safe.
class SegmentFile {
 public:
  // Reads only the header, and fails if a newer release wrote it. A missing file counts as damaged.
  static StatusOr<std::shared_ptr<const SegmentFile>> Open(FileSystem& fs, std::string path,
                                                           const SegmentEntry& entry);

  const SegmentEntry& entry() const { return entry_; }

  // These two answer from the filter, which is never evicted. False is certain. MayHave moves the
  // label that it missed to the front, as the next segment is likely to lack it too.
  StatusOr<bool> MayHave(HashedKey& key) const;
  StatusOr<bool> MayMatch(const Selector& selector) const;

  StatusOr<std::shared_ptr<const Segment>> Load() const;
  // The result may lack its series.
  StatusOr<std::shared_ptr<const Segment>> LoadLabels() const;
  void Evict() const;
  size_t evictable_bytes() const;
  size_t memory_bytes() const;

  // These two tell what reads have found so far.
  Integrity integrity() const { return integrity_; }
  // Requires a file that is not intact.
  Damage DescribeDamage() const;

 private:
  SegmentFile(std::string path, const SegmentEntry& entry)
      : path_(std::move(path)), entry_(entry) {}

  StatusOr<const BloomFilter*> Filter() const;
  // Returns the payload of the first copy of a frame, or nothing if that is not intact.
  std::optional<Bytes> ReadFirstCopy(FrameKind kind) const;
  StatusOr<std::shared_ptr<const Segment>> ReadWhole() const;
  Status MarkLost() const;
  std::shared_ptr<const Segment> cached() const;
  std::shared_ptr<const Segment> Cache(std::shared_ptr<const Segment> segment) const;

  const std::string path_;
  const SegmentEntry entry_;
  std::unique_ptr<ReadableFile> reader_;  // It is null if the file is missing.
  mutable std::atomic<Integrity> integrity_ = Integrity::kIntact;

  // It is held during I/O, so that queries that need a segment together read it once.
  mutable Mutex load_mutex_;
  mutable std::atomic<bool> has_read_labels_ = false;
  mutable std::atomic<bool> has_read_whole_ = false;
  mutable Mutex mutex_ ABSL_ACQUIRED_AFTER(load_mutex_);
  mutable std::shared_ptr<const Segment> cached_ ABSL_GUARDED_BY(mutex_);
  mutable std::unique_ptr<const BloomFilter> owned_filter_ ABSL_GUARDED_BY(mutex_);
  mutable std::atomic<const BloomFilter*> filter_ = nullptr;
};

// They are in the order in which they were written.
using SegmentFiles = std::vector<std::shared_ptr<const SegmentFile>>;

}  // namespace silverback::storage
