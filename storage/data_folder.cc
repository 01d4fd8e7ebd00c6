#include "silverback/storage/data_folder.h"

#include <absl/time/time.h>

#include <algorithm>

#include "silverback/base/executor.h"
#include "silverback/storage/files/shard_folder.h"
#include "silverback/storage/io/file_names.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/log/log_reader.h"

namespace silverback::storage {
namespace {

constexpr FileFormat kFolderFormat{"SBdb", 1};
constexpr const char* kIdentityName = "/SILVERBACK";

Status LinkFiles(FileSystem& fs, const std::string& from, const std::string& to,
                 absl::FunctionRef<bool(std::string_view)> is_wanted) {
  SB_ASSIGN_OR_RETURN(const std::vector<std::string> names, fs.ListFolder(from));
  SB_RETURN_IF_ERROR(fs.CreateFolder(to));
  for (const std::string& name : names) {
    if (is_wanted(name))
      SB_RETURN_IF_ERROR(fs.Link(fmt::format("{}/{}", from, name), fmt::format("{}/{}", to, name)));
  }
  return fs.SyncFolder(to);
}

}  // namespace

StatusOr<std::unique_ptr<FileLock>> LockFolder(FileSystem& fs, const std::string& path) {
  auto lock = fs.Lock(path + "/LOCK");
  if (!absl::IsFailedPrecondition(lock.status())) return lock;
  return WithContext(lock.status(), fmt::format("the data folder {} is in use", path));
}

uint32_t DefaultShardCount() {
  return static_cast<uint32_t>(std::clamp<size_t>(2 * CoreCount(), 4, 64));
}

StatusOr<std::string> SnapshotName(std::string name, int64_t now_ms) {
  if (name.empty())
    return absl::FormatTime("%Y%m%dT%H%M%E3SZ", absl::FromUnixMillis(now_ms), absl::UTCTimeZone());
  constexpr std::string_view kAllowed =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";
  if (name.size() > 100 || name[0] == '.' ||
      name.find_first_not_of(kAllowed) != std::string::npos) {
    return Invalid(
        "a snapshot's name is up to 100 letters, digits, dots, hyphens and underscores, and does "
        "not start with a dot");
  }
  return name;
}

StatusOr<DataFolder> DataFolder::Open(FileSystem& fs, std::string path,
                                      std::optional<uint32_t> shard_count, DamageList& found) {
  if (shard_count && (*shard_count == 0 || *shard_count > kMaxShardCount)) {
    return Invalid("the shard count must be from 1 to {}, not {}", kMaxShardCount, *shard_count);
  }
  SB_RETURN_IF_ERROR(fs.CreateFolder(path));
  SB_ASSIGN_OR_RETURN(std::unique_ptr<FileLock> lock, LockFolder(fs, path));
  DataFolder folder(std::move(path), std::move(lock));

  const std::string identity_path = folder.path_ + kIdentityName;
  const Status identity = folder.ReadIdentity(fs, found);
  if (absl::IsNotFound(identity)) {
    folder.shard_count_ = shard_count.value_or(DefaultShardCount());
    const Status created = folder.Create(fs);
    if (absl::IsDataLoss(created)) return WithContext(created, identity_path + " is missing");
    SB_RETURN_IF_ERROR(created);
  } else {
    SB_RETURN_IF_ERROR(identity);
  }
  if (shard_count && *shard_count != folder.shard_count_) {
    return Error(StatusCode::kFailedPrecondition, "{} has {} shards, which cannot be changed to {}",
                 folder.path_, folder.shard_count_, *shard_count);
  }
  SB_RETURN_IF_ERROR(fs.SyncFolder(folder.path_));
  return folder;
}

StatusOr<DataFolder> DataFolder::Inspect(FileSystem& fs, std::string path, DamageList& found) {
  DataFolder folder(std::move(path), nullptr);
  const Status identity = folder.ReadIdentity(fs, found);
  if (absl::IsNotFound(identity))
    return WithContext(identity, folder.path_ + " is not a data folder");
  SB_RETURN_IF_ERROR(identity);
  // A backup may be on a file system that has no locks, so only a lock that is held is an error.
  auto lock = LockFolder(fs, folder.path_);
  if (absl::IsFailedPrecondition(lock.status())) return lock.status();
  folder.lock_ = std::move(lock).value_or(nullptr);
  return folder;
}

Status DataFolder::Repair(FileSystem& fs) const {
  return identity_is_damaged_ ? WriteIdentity(fs, path_) : OkStatus();
}

// Files are replaced and never changed, so a link is as good as a copy.
StatusOr<std::string> DataFolder::Snapshot(FileSystem& fs, const std::string& name,
                                           uint64_t end_segment) const {
  const DataFolder copy(path_ + "/snapshots/" + name, nullptr);
  if (!fs.ListFolder(copy.LogPath()).value_or(std::vector<std::string>()).empty()) {
    return Error(StatusCode::kAlreadyExists, "there is a snapshot {} already", copy.path_);
  }
  SB_RETURN_IF_ERROR(LinkFiles(fs, LogPath(), copy.LogPath(), [&](std::string_view file) {
    return ParseNumberedName(file, kLogSuffix).value_or(end_segment) < end_segment;
  }));
  for (uint32_t shard = 0; shard < shard_count_; ++shard) {
    SB_RETURN_IF_ERROR(LinkFiles(fs, ShardPath(shard), copy.ShardPath(shard),
                                 [](std::string_view file) { return !file.ends_with(".new"); }));
  }
  const Status losses = LinkFiles(fs, path_ + "/damaged", copy.path_ + "/damaged",
                                  [](std::string_view file) { return file.ends_with(".loss"); });
  if (!absl::IsNotFound(losses)) SB_RETURN_IF_ERROR(losses);
  SB_RETURN_IF_ERROR(
      LinkFiles(fs, path_, copy.path_, [](std::string_view file) { return file == "CLOCK"; }));
  SB_RETURN_IF_ERROR(WriteIdentity(fs, copy.path_));
  return copy.path_;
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
  return WriteIdentity(fs, path_);
}

Status DataFolder::WriteIdentity(FileSystem& fs, const std::string& folder) const {
  Bytes payload;
  PutVarint(payload, shard_count_);
  SB_RETURN_IF_ERROR(fs.ReplaceSynced(folder + kIdentityName,
                                      SingleFrameFile(kFolderFormat, FrameKind::kFolder, payload)));
  return fs.SyncFolder(folder);
}

Status DataFolder::ReadIdentity(FileSystem& fs, DamageList& found) {
  const std::string path = path_ + kIdentityName;
  SB_ASSIGN_OR_RETURN(const Bytes file, fs.Read(path));
  const StatusOr<SingleFrame> frame = ReadSingleFrame(file, kFolderFormat, FrameKind::kFolder);
  SB_RETURN_IF_ERROR(WithContext(frame.status(), path));
  identity_is_damaged_ = frame->has_damaged_copy;
  if (identity_is_damaged_) found.push_back(Damage::OfOneCopy(path));
  ByteReader reader(frame->payload);
  const uint64_t count = reader.Varint();
  if (!reader.finished() || count == 0 || count > kMaxShardCount) {
    return Corrupt("{} gives no valid shard count", path);
  }
  shard_count_ = static_cast<uint32_t>(count);
  return OkStatus();
}

}  // namespace silverback::storage
