#pragma once

#include <map>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/replication/follower.h"

namespace silverback::server::cluster {

// The copies that this node has. Thread-safe, but changes to one
// shard must take turns.
class ReplicaSet {
 public:
  using Ptr = std::shared_ptr<Replica>;

  ReplicaSet(storage::Options options, const Clock& clock, NodeFolder& folder,
             Membership& membership);
  ~ReplicaSet() { StopFollowers(); }

  // Recovers the copies in the folder, and starts them.
  Status Open();
  // Stops them, and empties their logs.
  Status Close();

  // Null if there is none.
  Ptr Find(uint32_t shard) const;
  std::vector<Ptr> All() const;
  void Report(wire::Member& record) const;
  storage::Maintenance& maintenance() { return maintenance_; }
  const storage::Maintenance& maintenance() const { return maintenance_; }
  const storage::Options& options() const { return options_; }
  NodeFolder& folder() const { return folder_; }

  // Each of these adds a copy in place of any that the shard has, which meets `fate`.
  Status AddEmpty(uint32_t shard, uint64_t epoch, Disposal disposal);
  // Takes a scratch folder that holds a copy. With `must_be_intact` it refuses one that has losses.
  Status Add(uint32_t shard, const std::string& scratch, Disposal disposal, bool must_be_intact);
  void Drop(uint32_t shard, Disposal disposal);
  // Tells the others why an owner has no copy yet. Empty for no reason.
  void SetAcquireError(uint32_t shard, std::string_view error);

  void SetPolicies(storage::Policies policies);
  std::shared_ptr<const storage::Policies> policies() const;
  // Of the charter that they came from. Until the first call, nothing is applied and nothing
  // expires.
  void SetConfigVersion(uint64_t version);
  // For a write that comes now.
  storage::Retention retention() { return {policies(), retention_clock_.Now()}; }

 private:
  struct Slot {
    Ptr replica;
    std::unique_ptr<Follower> follower;
  };

  StatusOr<std::unique_ptr<storage::Database>> OpenDatabase(const std::string& path);
  Status Recover(const ReplicaFolder& replica_folder);
  void Register(const ReplicaFolder& replica_folder, std::unique_ptr<storage::Database> database,
                bool is_new, Disposal disposal);
  void Retire(Replica& replica, Disposal disposal);
  void StopFollowers();

  const storage::Options options_;
  const Clock& clock_;
  NodeFolder& folder_;
  Membership& membership_;
  storage::Maintenance maintenance_;
  FollowerContext context_;
  storage::RetentionClock retention_clock_;

  mutable Mutex mutex_;
  std::shared_ptr<const storage::Policies> policies_ ABSL_GUARDED_BY(mutex_) =
      std::make_shared<storage::Policies>();
  std::map<uint32_t, Slot> slots_ ABSL_GUARDED_BY(mutex_);
  std::map<uint32_t, std::string> acquire_errors_ ABSL_GUARDED_BY(mutex_);
  // Saves the retention clock, and removes old folders.
  std::jthread housekeeping_thread_;
};

}  // namespace silverback::server::cluster
