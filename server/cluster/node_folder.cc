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

// They sort as their times do.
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

CopyFolder CopyFolder::In(const std::string& node_folder, uint32_t shard, uint64_t number) {
  return {shard, number, fmt::format("{}{}/{:03}-{}", node_folder, kCopiesName, shard, number)};
}

bool IsNodeFolder(const std::string& path) {
  return Exists(path + kNodeStateName) || Exists(path + kCopiesName);
}

StatusOr<std::vector<CopyFolder>> ListCopies(const std::string& node_folder) {
  const StatusOr<std::vector<std::string>> names =
      storage::PosixFileSystem().ListFolder(node_folder + kCopiesName);
  std::vector<CopyFolder> copies;
  if (absl::IsNotFound(names.status())) return copies;
  SB_RETURN_IF_ERROR(names.status());
  for (const std::string& name : *names) {
    const size_t dash = name.find('-');
    uint32_t shard = 0;
    uint64_t number = 0;
    if (absl::SimpleAtoi(name.substr(0, dash), &shard) &&
        absl::SimpleAtoi(name.substr(dash + 1), &number) &&
        CopyFolder::In(node_folder, shard, number).path.ends_with("/" + name)) {
      copies.push_back(CopyFolder::In(node_folder, shard, number));
    }
  }
  std::ranges::sort(copies, {},
                    [](const CopyFolder& copy) { return std::pair(copy.shard, copy.number); });
  return copies;
}

StatusOr<std::vector<CopyFolder>> InspectNodeFolder(const std::string& node_folder) {
  SB_RETURN_IF_ERROR(ReadNodeState(node_folder).status());
  return ListCopies(node_folder);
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
  SB_ASSIGN_OR_RETURN(const std::vector<CopyFolder> copies, ListCopies(path_));
  const StatusOr<wire::NodeState> state = ReadNodeState(path_);
  if (absl::IsNotFound(state.status()) && copies.empty()) {
    saved_.set_folder_id(RandomId());
    return Save(saved_, path_);
  }
  SB_ASSIGN_OR_RETURN(saved_, state);
  RemoveTree(path_ + "/scratch");
  for (const CopyFolder& copy : copies) {
    if (copy.shard >= static_cast<uint32_t>(saved_.charter().shards_size()))
      return Corrupt("{} is of a shard that the cluster does not have", copy.path);
    RemoveTree(copy.path + "/snapshots");
    next_number_ = std::max(next_number_.load(), copy.number + 1);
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

StatusOr<CopyFolder> NodeFolder::Install(const std::string& scratch, uint32_t shard) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  CopyFolder copy = CopyFolder::In(path_, shard, next_number_++);
  SB_RETURN_IF_ERROR(fs.CreateFolder(path_ + kCopiesName));
  SB_RETURN_IF_ERROR(fs.Rename(scratch, copy.path));
  SB_RETURN_IF_ERROR(fs.SyncFolder(path_ + kCopiesName));
  return copy;
}

// It goes under another name first, so that no crash leaves half a copy.
Status NodeFolder::Remove(const std::string& folder, const std::string& name) const {
  storage::FileSystem& fs = storage::PosixFileSystem();
  const std::string scratch = ScratchPath();
  SB_RETURN_IF_ERROR(fs.CreateFolder(path_ + "/scratch"));
  SB_RETURN_IF_ERROR(fs.Rename(folder + "/" + name, scratch));
  SB_RETURN_IF_ERROR(fs.SyncFolder(folder));
  RemoveTree(scratch);
  return OkStatus();
}

void NodeFolder::Dispose(const CopyFolder& copy, CopyFate fate) const {
  storage::FileSystem& fs = storage::PosixFileSystem();
  if (fate == CopyFate::kStay) return;
  Status status;
  if (fate == CopyFate::kRemove) {
    status = Remove(path_ + kCopiesName, copy.path.substr(copy.path.rfind('/') + 1));
  } else {
    const bool is_for_good = fate == CopyFate::kSetAside;
    const std::string start = fmt::format("{}{:03}-", is_for_good ? "" : kBehindPrefix, copy.shard);
    const std::string now = StampOf(absl::Now());
    // One a shard, or a node that keeps losing its lease would fill its disk.
    if (!is_for_good) RemoveKept(start, now);
    const std::string place = fmt::format("{}{}/{}{}", path_, kSetAsideName, start, now);
    status = fs.CreateFolder(path_ + kSetAsideName);
    if (status.ok()) status = fs.Rename(copy.path, place);
    if (status.ok()) {
      Log(is_for_good ? Severity::kWarning : Severity::kInfo,
          "shard {}: the old copy is kept in {}, {}", copy.shard, place,
          is_for_good ? "until someone removes it" : "for a week or until the shard's next gap");
    }
  }
  if (!status.ok()) Log(Severity::kError, "cannot clear {} away: {}", copy.path, MessageOf(status));
}

void NodeFolder::RemoveExpired() const {
  RemoveKept(kBehindPrefix, StampOf(absl::Now() - absl::Hours(7 * 24)));
}

void NodeFolder::RemoveKept(std::string_view start, std::string_view before) const {
  const std::string folder = path_ + kSetAsideName;
  for (const std::string& name :
       storage::PosixFileSystem().ListFolder(folder).value_or(std::vector<std::string>())) {
    // The next round tries again.
    if (name.starts_with(start) && name.substr(name.rfind('-') + 1) < before)
      Remove(folder, name).IgnoreError();
  }
}

}  // namespace silverback::server::cluster
