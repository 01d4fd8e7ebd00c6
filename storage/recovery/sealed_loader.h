#pragma once

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/index/index_snapshot.h"
#include "silverback/storage/recovery/damage.h"

namespace silverback::storage {

// Reads the block files of a shard whose series are loaded, and salvages those that are damaged.
class SealedLoader {
 public:
  SealedLoader(const IndexSnapshot& index, const ShardFolder& folder, DamageList& found)
      : index_(index), folder_(folder), found_(found) {}

  // If the file has lost samples that overwrote others in `older`, those others get tombstones.
  StatusOr<SealedFile> Load(const FileEntry& entry, std::string_view suffix, SealedFiles& older);

  // The newest files are read while they fit `room`, which is reduced by their size. The others are
  // left on disk, and are verified when they are first used.
  StatusOr<SealedFiles> LoadAll(std::span<const FileEntry> entries, std::string_view suffix,
                                uint64_t& room);

 private:
  StatusOr<SealedFile> LeaveOnDisk(const FileEntry& entry, std::string_view suffix,
                                   SealedFiles& older);

  const IndexSnapshot& index_;
  const ShardFolder& folder_;
  DamageList& found_;
};

}  // namespace silverback::storage
