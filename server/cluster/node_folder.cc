#include "silverback/server/cluster/node_folder.h"

#include <absl/strings/numbers.h>
#include <absl/time/clock.h>

#include <algorithm>
#include <filesystem>

#include "silverback/base/logging.h"
#include "silverback/storage/data_folder.h"
#include "silverback/storage/io/frame.h"

namespace silverback::server::cluster {
namespace {

constexpr storage::FileFormat kNodeStateFormat{"SBcl", 1};
constexpr const char* kSetAsideName = "/set-aside";
constexpr std::string_view kBehindPrefix = "behind-";

// Stamps sort as text in the order of their times.
std::string StampOf(absl::Time time) {
  return absl::FormatTime("%Y%m%dT%H%M%E6SZ", time, absl::UTCTimeZone());
}

StatusOr<wire::NodeState> ReadNodeState(const std::string& folder) {
  const std::string path = folder + kNodeStateName;
  SB_ASSIGN_OR_RETURN(const Bytes file, storage::PosixFileSystem().Read(path));
  const auto frame = storage::ReadSingleFrame(file, kNodeStateFormat, storage::FrameKind::kCluster);
  SB_RETURN_IF_ERROR(WithContext(frame.status(), path));
  wire::NodeState state;
  if (state.ParseFromArray(frame->payload.data(), static_cast<int>(frame->payload.size())))
    return state;
  return Corrupt("{} is malformed", path);
}

bool Exists(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::exists(path, ignored);
}

}  // namespace

ReplicaFolder ReplicaFolder::In(const std::string& node_folder, uint32_t shard, uint64_t number) {
  return {shard, number, fmt::format("{}{}/{:03}-{}", node_folder, kReplicasName, shard, number)};
}

bool IsNodeFolder(const std::string& path) {
  return Exists(path + kNodeStateName) || Exists(path + kReplicasName);
}

StatusOr<std::vector<ReplicaFolder>> ListReplicas(const std::string& node_folder) {
  const StatusOr<std::vector<std::string>> names =
      storage::PosixFileSystem().ListFolder(node_folder + kReplicasName);
  std::vector<ReplicaFolder> replicas;
  if (absl::IsNotFound(names.status())) return replicas;
  SB_RETURN_IF_ERROR(names.status());
  for (const std::string& name : *names) {
    const size_t dash = name.find('-');
    uint32_t shard = 0;
    uint64_t number = 0;
    if (absl::SimpleAtoi(name.substr(0, dash), &shard) &&
        absl::SimpleAtoi(name.substr(dash + 1), &number) &&
        ReplicaFolder::In(node_folder, shard, number).path.ends_with("/" + name)) {
      replicas.push_back(ReplicaFolder::In(node_folder, shard, number));
    }
  }
  std::ranges::sort(replicas, {}, [](const ReplicaFolder& replica) {
    return std::pair(replica.shard, replica.number);
  });
  return replicas;
}

StatusOr<std::vector<ReplicaFolder>> InspectNodeFolder(const std::string& node_folder) {
  SB_RETURN_IF_ERROR(ReadNodeState(node_folder).status());
  return ListReplicas(node_folder);
}

void RemoveTree(const std::string& path) {
  std::error_code ignored;
  std::filesystem::remove_all(path, ignored);
}

StatusOr<std::unique_ptr<NodeFolder>> NodeFolder::Open(std::string path) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  if (Exists(path + "/SILVERBACK")) {
    return Error(
        StatusCode::kFailedPrecondition,
        "{} belongs to a server on its own; give the node a new folder, and move the data with "
        "`silverback export` and `silverback import`",
        path);
  }
  SB_RETURN_IF_ERROR(fs.CreateFolder(path));
  SB_ASSIGN_OR_RETURN(std::unique_ptr<storage::FileLock> lock, storage::LockFolder(fs, path));
  std::unique_ptr<NodeFolder> folder(new NodeFolder(std::move(path), std::move(lock)));
  SB_RETURN_IF_ERROR(folder->Load());
  return folder;
}

Status NodeFolder::Load() {
  SB_ASSIGN_OR_RETURN(const std::vector<ReplicaFolder> replicas, ListReplicas(path_));
  const StatusOr<wire::NodeState> state = ReadNodeState(path_);
  if (absl::IsNotFound(state.status()) && replicas.empty()) {
    saved_.set_folder_id(RandomId());
    return Save(saved_, path_);
  }
  SB_ASSIGN_OR_RETURN(saved_, state);
  RemoveTree(path_ + "/scratch");
  for (const ReplicaFolder& replica : replicas) {
    if (replica.shard >= static_cast<uint32_t>(saved_.config().shards_size()))
      return Corrupt("{} is of a shard that the cluster does not have", replica.path);
    RemoveTree(replica.path + "/snapshots");
    next_number_ = std::max(next_number_.load(), replica.number + 1);
  }
  return OkStatus();
}

Status NodeFolder::Save(const wire::NodeState& state, const std::string& folder) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  SB_RETURN_IF_ERROR(
      fs.ReplaceSynced(folder + kNodeStateName,
                       storage::SingleFrameFile(kNodeStateFormat, storage::FrameKind::kCluster,
                                                AsBytes(state.SerializeAsString()))));
  return fs.SyncFolder(folder);
}

StatusOr<std::string> NodeFolder::MakeScratch() const {
  std::string scratch = ScratchPath();
  SB_RETURN_IF_ERROR(storage::PosixFileSystem().CreateFolder(scratch));
  return scratch;
}

StatusOr<ReplicaFolder> NodeFolder::Install(const std::string& scratch, uint32_t shard) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  ReplicaFolder replica = ReplicaFolder::In(path_, shard, next_number_++);
  SB_RETURN_IF_ERROR(fs.CreateFolder(path_ + kReplicasName));
  SB_RETURN_IF_ERROR(fs.Rename(scratch, replica.path));
  SB_RETURN_IF_ERROR(fs.SyncFolder(path_ + kReplicasName));
  return replica;
}

// The folder is first moved to scratch/, so that a crash cannot leave half a replica in place.
Status NodeFolder::Remove(const std::string& folder, const std::string& name) const {
  storage::FileSystem& fs = storage::PosixFileSystem();
  const std::string scratch = ScratchPath();
  SB_RETURN_IF_ERROR(fs.CreateFolder(path_ + "/scratch"));
  SB_RETURN_IF_ERROR(fs.Rename(folder + "/" + name, scratch));
  SB_RETURN_IF_ERROR(fs.SyncFolder(folder));
  RemoveTree(scratch);
  return OkStatus();
}

void NodeFolder::Dispose(const ReplicaFolder& replica, Disposal disposal) const {
  storage::FileSystem& fs = storage::PosixFileSystem();
  if (disposal == Disposal::kKeep) return;
  Status status;
  if (disposal == Disposal::kRemove) {
    status = Remove(path_ + kReplicasName, replica.path.substr(replica.path.rfind('/') + 1));
  } else {
    const bool is_permanent = disposal == Disposal::kSetAside;
    const std::string prefix =
        fmt::format("{}{:03}-", is_permanent ? "" : kBehindPrefix, replica.shard);
    const std::string now = StampOf(absl::Now());
    // Only one is kept for each shard, or a node that keeps losing its lease would fill its disk.
    if (!is_permanent) RemoveSetAside(prefix, now);
    const std::string destination = fmt::format("{}{}/{}{}", path_, kSetAsideName, prefix, now);
    status = fs.CreateFolder(path_ + kSetAsideName);
    if (status.ok()) status = fs.Rename(replica.path, destination);
    if (status.ok()) {
      Log(is_permanent ? Severity::kWarning : Severity::kInfo,
          "shard {}: the old copy is kept in {}, {}", replica.shard, destination,
          is_permanent ? "until someone removes it" : "for a week or until the shard's next gap");
    }
  }
  if (!status.ok())
    Log(Severity::kError, "cannot clear {} away: {}", replica.path, MessageOf(status));
}

void NodeFolder::RemoveExpired() const {
  RemoveSetAside(kBehindPrefix, StampOf(absl::Now() - absl::Hours(7 * 24)));
}

void NodeFolder::RemoveSetAside(std::string_view prefix, std::string_view before) const {
  const std::string folder = path_ + kSetAsideName;
  for (const std::string& name :
       storage::PosixFileSystem().ListFolder(folder).value_or(std::vector<std::string>())) {
    // If this fails, a later call tries again.
    if (name.starts_with(prefix) && name.substr(name.rfind('-') + 1) < before)
      Remove(folder, name).IgnoreError();
  }
}

}  // namespace silverback::server::cluster
