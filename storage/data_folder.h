#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "silverback/storage/io/file_system.h"
#include "silverback/storage/recovery/damage.h"

namespace silverback::storage {

// Returns two shards for each core, from 4 to 64. Fewer shards share more columns, and more shards
// let more threads write.
uint32_t DefaultShardCount();
inline constexpr uint32_t kMaxShardCount = 1024;

// Returns `name` if it is valid. If it is empty, returns a name made from the time.
StatusOr<std::string> SnapshotName(std::string name, int64_t now_ms);

StatusOr<std::unique_ptr<FileLock>> LockFolder(FileSystem& fs, const std::string& path);

// The top of a data folder: its lock, its shard count, and where its parts are.
class DataFolder {
 public:
  // Locks the folder, and sets it up if it is new. `shard_count` is for a new folder; an existing
  // one must agree with it.
  static StatusOr<DataFolder> Open(FileSystem& fs, std::string path,
                                   std::optional<uint32_t> shard_count, DamageList& found);
  // Opens an existing folder without changing it, and locks it if the file system allows.
  static StatusOr<DataFolder> Inspect(FileSystem& fs, std::string path, DamageList& found);

  // Rewrites the file that holds the shard count, if it was found damaged.
  Status Repair(FileSystem& fs) const;

  // Hard-links the folder's files into a new folder under it, and returns its path. Log segments
  // from `end_segment` on are left out. No other file may change meanwhile.
  StatusOr<std::string> Snapshot(FileSystem& fs, const std::string& name,
                                 uint64_t end_segment) const;

  uint32_t shard_count() const { return shard_count_; }
  std::string LogPath() const { return path_ + "/log"; }
  std::string ShardPath(uint32_t shard) const;

 private:
  DataFolder(std::string path, std::unique_ptr<FileLock> lock)
      : path_(std::move(path)), lock_(std::move(lock)) {}

  Status Create(FileSystem& fs) const;
  Status WriteIdentity(FileSystem& fs, const std::string& folder) const;
  Status ReadIdentity(FileSystem& fs, DamageList& found);

  std::string path_;
  std::unique_ptr<FileLock> lock_;
  uint32_t shard_count_ = 0;
  bool identity_is_damaged_ = false;
};

}  // namespace silverback::storage
