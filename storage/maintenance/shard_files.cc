#include "silverback/storage/maintenance/shard_files.h"

#include "silverback/base/logging.h"

namespace silverback::storage {

std::vector<int64_t> FileSet::Steps() const {
  std::vector<int64_t> steps = {kRawStep};
  for (const auto& [step, files] : rollups.files) steps.push_back(step);
  return steps;
}

StatusOr<Manifest> ShardFiles::ReadManifest(DamageList& found) {
  SB_ASSIGN_OR_RETURN(Manifest manifest, folder_.ReadManifest(found));
  mark_ = manifest.checkpoint;
  return manifest;
}

Status ShardFiles::Replace(int64_t step, IndexRange replaced,
                           const std::shared_ptr<const BlockFile>& blocks, FileSet& file_set) {
  SealedFiles& files = file_set.FilesOf(step);
  // Rewriting must not bring back into RAM what was taken out.
  const bool was_evicted = replaced.begin < replaced.end && files[replaced.begin].evicted;
  const auto place = files.erase(files.begin() + static_cast<ptrdiff_t>(replaced.begin),
                                 files.begin() + static_cast<ptrdiff_t>(replaced.end));
  if (blocks == nullptr) return OkStatus();

  SB_ASSIGN_OR_RETURN(const FileRef file, folder_.Write(blocks->bytes(), SuffixOf(step)));
  SB_ASSIGN_OR_RETURN(const FileEntry entry, EntryOf(file, *blocks, {files.begin(), place}));
  SealedFile& added = *files.insert(place, {entry, blocks});
  return was_evicted ? folder_.Evict(added, SuffixOf(step)) : OkStatus();
}

Status ShardFiles::Append(int64_t step, const std::shared_ptr<const BlockFile>& blocks,
                          FileSet& file_set) {
  const size_t end = file_set.FilesOf(step).size();
  return Replace(step, {end, end}, blocks, file_set);
}

Status ShardFiles::Commit(CheckpointMark mark, FileSet file_set) {
  std::erase_if(file_set.rollups.files, [](const auto& tier) { return tier.second.empty(); });
  SB_RETURN_IF_ERROR(folder_.Commit(mark, file_set.raw, file_set.rollups));
  mark_ = std::move(mark);
  Publish(std::move(file_set));
  return OkStatus();
}

void ShardFiles::TryRemoveObsoleteFiles() {
  if (const Status removed = folder_.RemoveObsoleteFiles(); !removed.ok())
    Log(Severity::kWarning, "unused files stay for now: {}", MessageOf(removed));
}

}  // namespace silverback::storage
