// A replica is copied between nodes as the files of a snapshot, which include its position in the
// stream.
#pragma once

#include <memory>
#include <set>
#include <string>

#include "silverback/server/cluster/replication/replica.h"
#include "silverback/server/cluster_control.h"

namespace silverback::server::cluster {

// Takes a snapshot of the replica, and returns a function that yields its files piece by piece.
StatusOr<ClusterControl::Pieces> SendFiles(std::shared_ptr<Replica> replica);

// Writes the pieces into an empty folder. Not thread-safe.
class FileReceiver {
 public:
  explicit FileReceiver(std::string folder) : folder_(std::move(folder)) {}

  Status Take(const wire::CopyShardResponse& piece);
  // Syncs the files and their folders.
  Status Finish();
  uint64_t bytes() const { return bytes_; }

 private:
  const std::string folder_;
  std::string path_;
  std::unique_ptr<storage::WritableFile> file_;
  std::set<std::string> folders_;
  uint64_t bytes_ = 0;
};

}  // namespace silverback::server::cluster
