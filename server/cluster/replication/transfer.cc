#include "silverback/server/cluster/replication/transfer.h"

#include <algorithm>
#include <filesystem>

namespace silverback::server::cluster {
namespace {

// Reads a snapshot's files in pieces, and removes the snapshot when it is destroyed.
class FileSender {
 public:
  FileSender(std::shared_ptr<Replica> replica, std::string snapshot)
      : replica_(std::move(replica)), snapshot_(std::move(snapshot)) {}
  ~FileSender() { RemoveTree(snapshot_); }

  Status List() {
    std::error_code error;
    for (std::filesystem::recursive_directory_iterator entry(snapshot_, error), end;
         !error && entry != end;) {
      if (entry->is_regular_file(error))
        files_.emplace_back(entry->path().string().substr(snapshot_.size() + 1),
                            entry->file_size(error));
      if (!error) entry.increment(error);
    }
    return error ? Error(StatusCode::kUnavailable, "cannot list {}: {}", snapshot_, error.message())
                 : OkStatus();
  }

  StatusOr<bool> Fill(wire::CopyShardResponse& piece) {
    constexpr uint64_t kMaxBytes = uint64_t{1} << 20;
    if (files_.empty()) return false;
    const auto& [path, size] = files_.back();
    SB_ASSIGN_OR_RETURN(const auto file, storage::PosixFileSystem().Open(snapshot_ + "/" + path));
    piece.set_path(path);
    std::string& data = *piece.mutable_data();
    data.resize(std::min(size - offset_, kMaxBytes));
    SB_RETURN_IF_ERROR(
        file->ReadAt(offset_, {reinterpret_cast<uint8_t*>(data.data()), data.size()}));
    offset_ += data.size();
    if (offset_ == size) {
      offset_ = 0;
      files_.pop_back();
    }
    return true;
  }

 private:
  const std::shared_ptr<Replica> replica_;
  const std::string snapshot_;
  // The paths and sizes of the files that are left. The last one is being sent.
  std::vector<std::pair<std::string, uint64_t>> files_;
  uint64_t offset_ = 0;
};

bool StaysInside(const std::filesystem::path& path) {
  return path.is_relative() && path.has_filename() &&
         path.string().find('\0') == std::string::npos &&
         std::ranges::none_of(
             path, [](const std::filesystem::path& part) { return part == ".." || part == "."; });
}

}  // namespace

StatusOr<ClusterControl::Pieces> SendFiles(std::shared_ptr<Replica> replica) {
  SB_ASSIGN_OR_RETURN(std::string snapshot,
                      replica->database().CreateSnapshot(fmt::format("{:x}", RandomId())));
  const auto sender = std::make_shared<FileSender>(std::move(replica), std::move(snapshot));
  SB_RETURN_IF_ERROR(sender->List());
  return std::bind_front(&FileSender::Fill, sender);
}

Status FileReceiver::Take(const wire::CopyShardResponse& piece) {
  storage::FileSystem& fs = storage::PosixFileSystem();
  if (!file_ || piece.path() != path_) {
    if (!StaysInside(piece.path()))
      return Invalid("it sent a file with the path '{}'", Printable(piece.path()));
    if (file_) SB_RETURN_IF_ERROR(file_->Sync());
    path_ = piece.path();
    const std::filesystem::path whole = folder_ + "/" + path_;
    if (folders_.insert(whole.parent_path()).second)
      SB_RETURN_IF_ERROR(fs.CreateFolder(whole.parent_path()));
    SB_ASSIGN_OR_RETURN(file_, fs.Create(whole));
  }
  bytes_ += piece.data().size();
  return file_->Append(AsBytes(piece.data()));
}

Status FileReceiver::Finish() {
  if (!file_) return Corrupt("it sent no files");
  SB_RETURN_IF_ERROR(std::exchange(file_, nullptr)->Sync());
  for (const std::string& folder : folders_)
    SB_RETURN_IF_ERROR(storage::PosixFileSystem().SyncFolder(folder));
  return OkStatus();
}

}  // namespace silverback::server::cluster
