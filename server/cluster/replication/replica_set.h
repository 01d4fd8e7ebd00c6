#pragma once

#include <map>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/server/cluster/replication/follower.h"

namespace silverback::server::cluster {

// This node's replicas, each with its Follower. Thread-safe, but calls that add or drop a replica
// of the same shard must not overlap.
class ReplicaSet {
 public:
  using Ptr = std::shared_ptr<Replica>;

  ReplicaSet(storage::Options options, const Clock& clock, NodeFolder& folder,
             Membership& membership);
  ~ReplicaSet() { StopFollowers(); }

  // Recovers the replicas in the folder, and starts their followers and the background jobs.
  Status Open();
  // Stops the followers and the jobs, and empties the logs with a last checkpoint.
  Status Close();

  // Returns null if the node has no replica of the shard.
  Ptr Find(uint32_t shard) const;
  std::vector<Ptr> All() const;
  void Report(wire::Member& record) const;
  storage::Maintenance& maintenance() { return maintenance_; }
  const storage::Maintenance& maintenance() const { return maintenance_; }
  const storage::Options& options() const { return options_; }
  NodeFolder& folder() const { return folder_; }

  // These two add a replica. If the shard has one already, it is replaced and gets `disposal`.
  Status AddEmpty(uint32_t shard, uint64_t epoch, Disposal disposal);
  // `scratch` holds the replica's files. With `must_be_intact`, one that has losses is refused.
  Status Add(uint32_t shard, const std::string& scratch, Disposal disposal, bool must_be_intact);
  void Drop(uint32_t shard, Disposal disposal);
  // Records why this owner has no replica of the shard yet, for its reports. An empty `error`
  // clears the record.
  void SetAcquireError(uint32_t shard, std::string_view error);

  void SetPolicies(storage::Policies policies);
  std::shared_ptr<const storage::Policies> policies() const;
  // Records the version of the cluster configuration that the policies came from. Until the first
  // call, followers apply nothing and nothing expires.
  void SetConfigVersion(uint64_t version);
  // The retention that applies to a write that arrives now.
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
