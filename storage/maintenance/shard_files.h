#pragma once

#include <string>
#include <vector>

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/memory/shard.h"

namespace silverback::storage {

// The block and rollup files that a commit is about to name.
struct FileSet {
  SealedFiles& FilesOf(int64_t step) { return step == kRawStep ? raw : rollups.files[step]; }
  std::vector<int64_t> Steps() const;

  SealedFiles raw;
  Rollups rollups;
};

// Changes the files of a shard, first in its folder and then in RAM. Not thread-safe.
class ShardFiles {
 public:
  ShardFiles(Shard& shard, FileSystem& fs, std::string path)
      : shard_(shard), folder_(fs, std::move(path)) {}

  ShardFolder& folder() { return folder_; }
  StatusOr<Manifest> ReadManifest(DamageList& found);
  // It is that of the last commit.
  const CheckpointMark& mark() const { return mark_; }

  FileSet Current() const { return {*shard_.sealed(), *shard_.rollups()}; }
  // Writes `blocks` to a new file, unless it is null, and puts it in place of the `replaced` files.
  Status Replace(int64_t step, IndexRange replaced, const std::shared_ptr<const BlockFile>& blocks,
                 FileSet& file_set);
  Status Append(int64_t step, const std::shared_ptr<const BlockFile>& blocks, FileSet& file_set);
  Status Commit(CheckpointMark mark, FileSet file_set);
  // It is for a change that the manifest need not know of.
  void Publish(FileSet file_set) {
    shard_.Publish(std::move(file_set.raw), std::move(file_set.rollups));
  }
  // A failure is only logged, as the files do no harm and the next call tries again.
  void TryRemoveObsoleteFiles();

 private:
  Shard& shard_;
  ShardFolder folder_;
  CheckpointMark mark_;
};

inline std::string_view SuffixOf(int64_t step) {
  return step == kRawStep ? kBlocksSuffix : kRollupsSuffix;
}

}  // namespace silverback::storage
