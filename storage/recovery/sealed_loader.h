#pragma once

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/memory/shard.h"
#include "silverback/storage/recovery/damage.h"

namespace silverback::storage {

// Reads the block files of a shard whose series are loaded, and salvages those that are damaged.
class SealedLoader {
 public:
  SealedLoader(Shard& shard, const ShardFolder& folder, DamageList& found)
      : shard_(shard), folder_(folder), found_(found) {}

  // If the file has lost samples that overwrote others in `older`, those others get tombstones.
  StatusOr<SealedFile> Load(const FileEntry& entry, std::string_view suffix, SealedFiles& older);

  // The newest files stay in RAM while they fit `room`, which is reduced by their size. The others
  // are evicted.
  StatusOr<SealedFiles> LoadAll(std::span<const FileEntry> entries, std::string_view suffix,
                                uint64_t& room);

 private:
  Shard& shard_;
  const ShardFolder& folder_;
  DamageList& found_;
};

}  // namespace silverback::storage
