#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "silverback/server/cluster/folder_names.h"
#include "silverback/server/cluster/wire.h"
#include "silverback/storage/io/file_system.h"

namespace silverback::server::cluster {

// A node's data folder, locked. Thread-safe.
class NodeFolder {
 public:
  // Makes it if it is new, and clears away what an interrupted transfer or removal left.
  static StatusOr<std::unique_ptr<NodeFolder>> Open(std::string path);

  const std::string& path() const { return path_; }
  // As it was when the folder was opened.
  const wire::NodeState& saved() const { return saved_; }
  // To this folder, or to a snapshot of it. One call at a time for each.
  static Status Save(const wire::NodeState& state, const std::string& folder);

  // An empty folder that a restart would clear away. The caller removes it, or has it installed.
  StatusOr<std::string> MakeScratch() const;
  // Makes a scratch folder, whose contents are synced, the newest copy of a shard.
  StatusOr<ReplicaFolder> Install(const std::string& scratch, uint32_t shard);

  // It logs a failure.
  void Dispose(const ReplicaFolder& replica, Disposal disposal) const;
  // The copies that were to be kept for a week.
  void RemoveExpired() const;

 private:
  NodeFolder(std::string path, std::unique_ptr<storage::FileLock> lock)
      : path_(std::move(path)), lock_(std::move(lock)) {}

  Status Load();
  Status Remove(const std::string& folder, const std::string& name) const;
  // Those that were kept for a week, if their names start so and they were set aside before then.
  void RemoveSetAside(std::string_view prefix, std::string_view before) const;
  std::string ScratchPath() const { return fmt::format("{}/scratch/{:x}", path_, RandomId()); }

  const std::string path_;
  const std::unique_ptr<storage::FileLock> lock_;
  wire::NodeState saved_;
  std::atomic<uint64_t> next_number_ = 1;
};

// With all that is in it. What cannot be removed stays.
void RemoveTree(const std::string& path);

}  // namespace silverback::server::cluster
