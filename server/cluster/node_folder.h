#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "silverback/server/cluster/folder_names.h"
#include "silverback/server/cluster/wire.h"
#include "silverback/storage/io/file_system.h"

namespace silverback::server::cluster {

// A node's data folder, which stays locked while this object lives. Thread-safe.
class NodeFolder {
 public:
  // Creates the folder if it is new, and removes what an interrupted transfer or removal left.
  static StatusOr<std::unique_ptr<NodeFolder>> Open(std::string path);

  const std::string& path() const { return path_; }
  // The state as it was when the folder was opened.
  const wire::NodeState& saved() const { return saved_; }
  // Writes the CLUSTER file of a node's folder or of a snapshot. Calls for one folder must not
  // overlap.
  static Status Save(const wire::NodeState& state, const std::string& folder);

  // Creates an empty folder that a restart would remove. The caller removes or installs it.
  StatusOr<std::string> MakeScratch() const;
  // Makes a scratch folder, whose contents must be synced, the newest replica of a shard.
  StatusOr<ReplicaFolder> Install(const std::string& scratch, uint32_t shard);

  // Removes the folder of a closed replica, or sets it aside. A failure is only logged.
  void Dispose(const ReplicaFolder& replica, Disposal disposal) const;
  // Removes the replicas that were set aside for a week, once the week is over.
  void RemoveExpired() const;

 private:
  NodeFolder(std::string path, std::unique_ptr<storage::FileLock> lock)
      : path_(std::move(path)), lock_(std::move(lock)) {}

  Status Load();
  Status Remove(const std::string& folder, const std::string& name) const;
  // Removes the folders in set-aside/ whose names start with `prefix` and whose time stamps are
  // earlier than `before`.
  void RemoveSetAside(std::string_view prefix, std::string_view before) const;
  std::string ScratchPath() const { return fmt::format("{}/scratch/{:x}", path_, RandomId()); }

  const std::string path_;
  const std::unique_ptr<storage::FileLock> lock_;
  wire::NodeState saved_;
  std::atomic<uint64_t> next_number_ = 1;
};

// Removes a folder with its contents, and ignores errors.
void RemoveTree(const std::string& path);

}  // namespace silverback::server::cluster
