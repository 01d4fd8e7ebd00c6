#include "silverback/storage/files/shard_folder.h"

#include <algorithm>

#include "silverback/storage/io/file_names.h"

namespace silverback::storage {
namespace {

constexpr const char* kManifestName = "/MANIFEST";
constexpr const char* kNewManifestName = "/MANIFEST.new";

std::optional<uint64_t> NumberOf(std::string_view name) {
  for (const std::string_view suffix :
       {kBlocksSuffix, kRollupsSuffix, kOpenSuffix, kSeriesSuffix, kSegmentSuffix}) {
    if (const auto number = ParseNumberedName(name, suffix)) return number;
  }
  return std::nullopt;
}

std::set<uint64_t> FilesNamedBy(const CheckpointMark& checkpoint) {
  std::set<uint64_t> numbers = {checkpoint.open_file.file.number};
  for (const SegmentEntry& entry : checkpoint.series_files) numbers.insert(entry.file.number);
  for (const SegmentEntry& entry : checkpoint.segments) numbers.insert(entry.file.number);
  return numbers;
}

}  // namespace

Status ShardFolder::Create() {
  SB_RETURN_IF_ERROR(fs_.CreateFolder(path_));
  SB_ASSIGN_OR_RETURN(const auto names, fs_.ListFolder(path_));
  for (const std::string& name : names) {
    if (NumberOf(name)) return Corrupt("{} already holds data", path_);
  }
  return Commit({}, {}, {});
}

StatusOr<Manifest> ShardFolder::ReadManifest(DamageList& found) {
  const std::string path = path_ + kManifestName;
  SB_ASSIGN_OR_RETURN(const Bytes bytes, fs_.Read(path));
  bool has_damaged_copy = false;
  StatusOr<Manifest> manifest = DecodeManifest(bytes, has_damaged_copy);
  if (!manifest.ok()) return WithContext(manifest.status(), path);
  if (has_damaged_copy) found.push_back(Damage::OfOneCopy(path));

  needed_ = FilesNamedBy(manifest->checkpoint);
  if (manifest->series_file_v1) needed_.insert(manifest->series_file_v1->number);
  for (const FileEntry& sealed : manifest->sealed) needed_.insert(sealed.file.number);
  for (const auto& [step, files] : manifest->rollups) {
    for (const FileEntry& sealed : files) needed_.insert(sealed.file.number);
  }
  next_number_ = *needed_.rbegin() + 1;
  return manifest;
}

StatusOr<Bytes> ShardFolder::Read(FileRef file, std::string_view suffix) const {
  StatusOr<Bytes> bytes = fs_.Read(PathOf(file, suffix));
  if (absl::IsNotFound(bytes.status())) return Bytes();
  return bytes;
}

Status ShardFolder::Evict(SealedFile& file, std::string_view suffix) const {
  if (file.evicted || file.is_salvaged) return OkStatus();
  SB_ASSIGN_OR_RETURN(file.evicted,
                      EvictedFile::Open(*file.blocks, fs_, PathOf(file.file, suffix)));
  file.blocks = nullptr;
  return OkStatus();
}

std::string ShardFolder::PathOf(FileRef file, std::string_view suffix) const {
  return NumberedPath(path_, file.number, suffix);
}

StatusOr<FileRef> ShardFolder::Write(ByteView bytes, std::string_view suffix) {
  const FileRef file{next_number_++, bytes.size()};
  SB_RETURN_IF_ERROR(fs_.WriteSynced(PathOf(file, suffix), bytes));
  return file;
}

Status ShardFolder::Commit(const CheckpointMark& checkpoint, const SealedFiles& sealed,
                           const Rollups& rollups) {
  std::set<uint64_t> named = FilesNamedBy(checkpoint);
  for (const SealedFile& file : sealed) named.insert(file.file.number);
  for (const auto& [step, files] : rollups.files) {
    for (const SealedFile& file : files) named.insert(file.file.number);
  }

  SB_RETURN_IF_ERROR(
      fs_.WriteSynced(path_ + kNewManifestName, EncodeManifest(checkpoint, sealed, rollups)));
  // The new files' names must be durable before a manifest that needs them is.
  if (!std::ranges::includes(needed_, named)) SB_RETURN_IF_ERROR(fs_.SyncFolder(path_));
  needed_.insert(named.begin(), named.end());
  commit_is_uncertain_ = true;
  SB_RETURN_IF_ERROR(fs_.Rename(path_ + kNewManifestName, path_ + kManifestName));
  SB_RETURN_IF_ERROR(fs_.SyncFolder(path_));
  needed_ = std::move(named);
  commit_is_uncertain_ = false;
  return OkStatus();
}

Status ShardFolder::RemoveObsoleteFiles() {
  SB_ASSIGN_OR_RETURN(const auto names, fs_.ListFolder(path_));
  for (const std::string& name : names) {
    if (const auto number = NumberOf(name); number && !needed_.contains(*number)) {
      SB_RETURN_IF_ERROR(fs_.Remove(path_ + "/" + name));
    }
  }
  return OkStatus();
}

}  // namespace silverback::storage
