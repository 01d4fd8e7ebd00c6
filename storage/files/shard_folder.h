#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <string_view>

#include "silverback/storage/files/manifest.h"
#include "silverback/storage/index/segment_file.h"
#include "silverback/storage/io/file_system.h"
#include "silverback/storage/recovery/damage.h"

namespace silverback::storage {

inline constexpr std::string_view kBlocksSuffix = ".blocks";
inline constexpr std::string_view kRollupsSuffix = ".rollups";
inline constexpr std::string_view kOpenSuffix = ".open";
inline constexpr std::string_view kSeriesSuffix = ".series";
inline constexpr std::string_view kSegmentSuffix = ".index";

// The folder of one shard: immutable numbered files, and a manifest that names those in use.
// Not thread-safe.
class ShardFolder {
 public:
  ShardFolder(FileSystem& fs, std::string path) : fs_(fs), path_(std::move(path)) {}

  // Makes the folder of an empty shard. Refuses one that holds data.
  Status Create();

  // Changes nothing on disk.
  StatusOr<Manifest> ReadManifest(DamageList& found);
  // Returns no bytes if the file is missing.
  StatusOr<Bytes> Read(FileRef file, std::string_view suffix) const;
  std::string PathOf(FileRef file, std::string_view suffix) const;

  const std::string& path() const { return path_; }

  StatusOr<std::shared_ptr<const SegmentFile>> OpenSegment(const SegmentEntry& entry,
                                                           std::string_view suffix) const {
    return SegmentFile::Open(fs_, PathOf(entry.file, suffix), entry);
  }
  StatusOr<std::shared_ptr<const EvictedFile>> OpenUnread(FileRef file, std::string_view suffix,
                                                          FileFormat format) const {
    return EvictedFile::OpenUnread(fs_, PathOf(file, suffix), format, file.size);
  }
  // Drops the file's blocks from RAM. A salvaged file stays, because the disk has its damaged form.
  Status Evict(SealedFile& file, std::string_view suffix) const;

  // Writes a new file, which is garbage until a commit names it.
  StatusOr<FileRef> Write(ByteView bytes, std::string_view suffix);

  // Replaces the manifest, durably. After an error the disk has the old one or the new one, and
  // the files of both are kept.
  Status Commit(const CheckpointMark& checkpoint, const SealedFiles& sealed,
                const Rollups& rollups);
  // Whether the last commit failed so late that the disk may have either manifest.
  bool commit_is_uncertain() const { return commit_is_uncertain_; }

  // Makes the manifest that was read durable, in case its writer died before syncing the folder.
  Status Sync() { return fs_.SyncFolder(path_); }
  // Removes the files that no manifest needs.
  Status RemoveObsoleteFiles();

 private:
  FileSystem& fs_;
  std::string path_;
  uint64_t next_number_ = 1;
  std::set<uint64_t> needed_;
  bool commit_is_uncertain_ = false;
};

}  // namespace silverback::storage
