#include "silverback/storage/data_folder.h"

#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/log/log_reader.h"

namespace silverback::storage {
namespace {

constexpr FileFormat kFolderFormat{"SBdb", 1};
constexpr const char* kIdentityName = "/SILVERBACK";

}  // namespace

StatusOr<DataFolder> DataFolder::Open(FileSystem& fs, std::string path,
                                      std::optional<uint32_t> shard_count) {
  if (shard_count && (*shard_count == 0 || *shard_count > kMaxShardCount)) {
    return Invalid("the shard count must be from 1 to {}, not {}", kMaxShardCount, *shard_count);
  }
  SB_RETURN_IF_ERROR(fs.CreateFolder(path));
  auto lock = fs.Lock(path + "/LOCK");
  if (absl::IsFailedPrecondition(lock.status())) {
    return WithContext(lock.status(), fmt::format("the data folder {} is in use", path));
  }
  SB_RETURN_IF_ERROR(lock.status());
  DataFolder folder(std::move(path), *std::move(lock));

  const std::string identity_path = folder.path_ + kIdentityName;
  const StatusOr<Bytes> identity = fs.Read(identity_path);
  if (absl::IsNotFound(identity.status())) {
    folder.shard_count_ = shard_count.value_or(kDefaultShardCount);
    const Status created = folder.Create(fs);
    if (absl::IsDataLoss(created)) return WithContext(created, identity_path + " is missing");
    SB_RETURN_IF_ERROR(created);
  } else {
    SB_RETURN_IF_ERROR(identity.status());
    SB_RETURN_IF_ERROR(WithContext(folder.ParseIdentity(*identity), identity_path));
  }
  if (shard_count && *shard_count != folder.shard_count_) {
    return Error(StatusCode::kFailedPrecondition, "{} has {} shards, which cannot be changed to {}",
                 folder.path_, folder.shard_count_, *shard_count);
  }
  SB_RETURN_IF_ERROR(fs.SyncFolder(folder.path_));
  return folder;
}

std::string DataFolder::ShardPath(uint32_t shard) const {
  return fmt::format("{}/shards/{:04}", path_, shard);
}

// The identity file comes last, so a folder that has it is complete.
Status DataFolder::Create(FileSystem& fs) const {
  SB_RETURN_IF_ERROR(fs.CreateFolder(LogPath()));
  SB_ASSIGN_OR_RETURN(const SegmentSizes segments, ListLogSegments(fs, LogPath()));
  if (!segments.empty()) return Corrupt("{} already holds data", LogPath());
  for (uint32_t shard = 0; shard < shard_count_; ++shard) {
    SB_RETURN_IF_ERROR(ShardFolder(fs, ShardPath(shard)).Create());
  }
  Bytes payload;
  PutVarint(payload, shard_count_);
  const std::string path = path_ + kIdentityName;
  SB_RETURN_IF_ERROR(
      fs.WriteSynced(path + ".new", SingleFrameFile(kFolderFormat, FrameKind::kFolder, payload)));
  return fs.Rename(path + ".new", path);
}

Status DataFolder::ParseIdentity(ByteView file) {
  SB_ASSIGN_OR_RETURN(const ByteView payload,
                      ReadSingleFrame(file, kFolderFormat, FrameKind::kFolder));
  ByteReader reader(payload);
  const uint64_t count = reader.Varint();
  if (!reader.finished() || count == 0 || count > kMaxShardCount) {
    return Corrupt("the file gives no valid shard count");
  }
  shard_count_ = static_cast<uint32_t>(count);
  return OkStatus();
}

}  // namespace silverback::storage
